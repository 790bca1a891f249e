import h5py
import pytest

import chunkworm
from chunkworm.core.param_names import OLD_NAMES
from chunkworm.core.params import Params
from scripts.reference_tables import DOCS, PAGES, TABLES, refreshed
from tests.workflow.recordings import put_video

CONVERTED_NAMES = ("min_area", "use_nn_filter", "filter_model_name")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_page_is_current(page):
    assert page.read_text(encoding="utf-8") == refreshed(page), "run python scripts/reference_tables.py"


def test_every_table_is_on_a_page():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in TABLES if f"<!-- generated: {name} -->" not in text] == []


def test_every_name_that_a_file_may_use_is_listed():
    text = (DOCS / "parameters.md").read_text(encoding="utf-8")
    assert [name for name in (*Params.model_fields, *OLD_NAMES, *CONVERTED_NAMES) if f"`{name}`" not in text] == []


def test_every_node_column_and_attribute_that_a_run_writes_is_listed(tmp_path):
    params = Params(int_save_maps=True, is_full_bgnd_subtraction=True)
    result = chunkworm.run(put_video(tmp_path / "plate.mp4"), tmp_path, params, end="INT_SKE_ORIENT")
    written = set()

    def collect(name, node):
        written.update(attribute for attribute in node.attrs if not attribute.isupper())
        if isinstance(node, h5py.Dataset) and not name.startswith("provenance_tracking"):
            written.update([f"/{name}", *(node.dtype.names or ())])

    for path in (path for path in result.files if path.suffix == ".hdf5"):
        with h5py.File(path) as file:
            written.update(file.attrs)
            file.visititems(collect)
    text = (DOCS / "output-files.md").read_text(encoding="utf-8")
    assert {"/mask", "/skeleton", "/straighten_worm_intensity"} <= written
    assert sorted(name for name in written if f"`{name}`" not in text) == []
