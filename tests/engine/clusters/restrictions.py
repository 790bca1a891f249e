"""Real restrictions for a test's own subprocesses, which bind root too."""

import ctypes
import errno
import functools
import platform
import shutil
import struct
import subprocess

import pytest

PRIVATE_MOUNTS = ["unshare", "--map-root-user", "--mount"]
"""Put before a command: what it mounts, only it sees, and only while it lives."""

_LOCK_CALLS = {"x86_64": (73, 72), "aarch64": (32, 25)}  # flock and fcntl
CAN_BREAK_LOCKS = platform.system() == "Linux" and platform.machine() in _LOCK_CALLS


@functools.cache
def has_private_mounts():
    command = [*PRIVATE_MOUNTS, "mount", "-t", "tmpfs", "none", "/tmp"]
    return bool(shutil.which("unshare")) and subprocess.run(command, capture_output=True).returncode == 0


def need_private_mounts():
    if not has_private_mounts():
        pytest.skip("needs Linux's mount namespaces")


def break_file_locks():
    """From now on the kernel refuses every file lock of this process and its children, as NFS without lockd does."""
    import fcntl  # which Windows lacks

    flock, fcntl_call = _LOCK_CALLS[platform.machine()]
    load, jump_if_equal, answer = 0x20, 0x15, 0x06
    commands = (fcntl.F_SETLK, fcntl.F_SETLKW, fcntl.F_OFD_SETLK, fcntl.F_OFD_SETLKW)
    program = [
        (load, 0, 0, 0),  # the call's number
        (jump_if_equal, len(commands) + 3, 0, flock),
        (jump_if_equal, 0, len(commands) + 1, fcntl_call),
        (load, 0, 0, 24),  # its second argument
        *((jump_if_equal, len(commands) - index, 0, command) for index, command in enumerate(commands)),
        (answer, 0, 0, 0x7FFF0000),  # allow
        (answer, 0, 0, 0x00050000 | errno.ENOLCK),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in program))
    header = ctypes.create_string_buffer(struct.pack("HP", len(program), ctypes.addressof(code)))
    set_no_new_privileges, set_seccomp, with_filter = 38, 22, 2
    for arguments in ((set_no_new_privileges, 1, 0), (set_seccomp, with_filter, ctypes.addressof(header))):
        if ctypes.CDLL(None, use_errno=True).prctl(*map(ctypes.c_ulong, (*arguments, 0, 0))):
            raise OSError(ctypes.get_errno(), "cannot filter system calls")
