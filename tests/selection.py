"""Which test files start first, and which make up the quick run. Names are paths below this folder."""

LONGEST = (
    # The workers start on files that need different kernels, or they would all wait for one to compile them.
    "test_references.py",
    "features/openworm/test_stages.py",
    "rigs/wells/test_fit.py",
    "engine/test_slurm.py",
    "engine/test_resume.py",
    "engine/test_cluster.py",
    "tracking/detection/",
    "viewer/test_browser",
    "pipelines/",
    "tracking/test_estimation.py",
    "test_examples.py",
    "workflow/test_cameras.py",
    "tracking/stages/",
    "test_lazy.py",
    "rigs/",
    "tracking/test_diagnosis.py",
    "features/openworm/",
    "workflow/",
    "cli/",
)
"""If one of these came last, the other cores would be idle until it ended."""

QUICK = (
    "assays/chemotaxis/files/",
    *(f"assays/chemotaxis/test_{name}.py" for name in ("fields", "marked", "points", "summaries")),
    *(f"assays/test_{name}.py" for name in ("events", "regions", "social", "states", "stimuli")),
    *(f"assays/swimming/test_{name}.py" for name in ("bends", "waves")),
    *(f"cli/test_{name}.py" for name in ("export", "outcome", "status", "summarize")),
    *(f"core/test_{name}.py" for name in ("filesystem", "geometry", "params", "tables", "times")),
    *(f"engine/test_{name}.py" for name in ("runner", "stages", "store", "worker")),
    *(f"features/openworm/test_{name}.py" for name in ("crawling", "events", "frames")),
    *(f"features/tierpsy/test_{name}.py" for name in ("known_answers", "odd_input")),
    "features/test_",
    "formats/",
    "releases/test_promised_surface.py",
    *(f"report/test_{name}.py" for name in ("charts", "rows")),
    *("results/test_", "results/summaries/test_options.py", "results/wcon/files/"),
    *(f"rigs/{name}/test_files.py" for name in ("moving_stage", "wells")),
    "scripts/",
    *(f"test_{name}.py" for name in ("arrays", "docs", "imports")),
    *(f"tracking/{name}/" for name in ("files", "masking", "overlaps", "skeletons")),
    *(f"tracking/test_{name}.py" for name in ("against_libraries", "blobs", "outlines", "tracks")),
    "video/",
    *(f"viewer/test_{name}.py" for name in ("catalogue", "chunks", "guard")),
    *(f"workflow/test_{name}.py" for name in ("paths", "sources")),
)
"""Files that take a few seconds at most, from every part of the package."""


def rank(name):
    """A file's place in the order of starting."""
    return next((place for place, start in enumerate(LONGEST) if name.startswith(start)), len(LONGEST))
