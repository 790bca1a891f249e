"""What a comparison says in words: its page, and its paragraph for a paper."""

import base64
import json
import math
from collections.abc import Sequence
from importlib import metadata

import numpy as np
import pandas as pd

from chunkworm import __version__
from chunkworm.report.markup import Markup, format_number, join, note, section, table, tag
from chunkworm.results.comparing.comparison import SIGNIFICANT, Study
from chunkworm.results.comparing.figures import Drawing
from chunkworm.results.comparing.flags import commonest_params
from chunkworm.results.comparing.statistics import CONFIDENCE, FEWEST_REPLICATES
from chunkworm.results.metadata import FILE, WELL
from chunkworm.results.summaries.options import FeatureType, SummaryOptions
from chunkworm.results.summaries.tidy import WINDOW

_ROWS_SHOWN, _TESTS_SHOWN, _GROUPS_NAMED = 60, 20, 12
_TITLES = {
    "features": "Features",
    "heatmap": "Heatmap",
    "components": "Principal components",
    "dose": "Dose",
    "time": "Time",
    "windows": "Time windows",
}
_TRACKER = (
    "Javer A et al. (2018) An open-source platform for analyzing and sharing worm-behavior data. "
    "Nature Methods 15:645-646."
)
_FEATURES = {
    FeatureType.TIERPSY: (
        "Tierpsy's features (Javer, Ripoll-Sánchez and Brown 2018)",
        "Javer A, Ripoll-Sánchez L, Brown AEX (2018) Powerful and interpretable behavioural features for quantitative "
        "phenotyping of Caenorhabditis elegans. Phil Trans R Soc B 373:20170375.",
    ),
    FeatureType.OPENWORM: (
        "the OpenWorm features (Yemini et al. 2013)",
        "Yemini E et al. (2013) A database of Caenorhabditis elegans behavioral phenotypes. Nature Methods 10:877-879.",
    ),
    FeatureType.SWIMMING: (
        "bend rates and measures of swimming after CeLeST (Restif et al. 2014)",
        "Restif C et al. (2014) CeleST: computer vision software for quantitative analysis of C. elegans swim behavior "
        "reveals novel features of locomotion. PLoS Comput Biol 10:e1003702.",
    ),
}
_STATISTICS = (
    "Benjamini Y, Hochberg Y (1995) Controlling the false discovery rate. J R Stat Soc B 57:289-300.",
    (
        "Virtanen P et al. (2020) SciPy 1.0: fundamental algorithms for scientific computing in Python. "
        "Nature Methods 17:261-272."
    ),
)


def headline(study: Study) -> str:
    tested, found = int(study.tests["p"].notna().sum()), study.tests[study.tests["q"] < SIGNIFICANT]
    if not tested:
        return "Nothing could be tested."
    text = f"{len(found):,} of {tested:,} tests have q < {SIGNIFICANT:g}."
    if "q_unflagged" in study.tests:
        text += f" Without the flagged plates, {(study.tests['q_unflagged'] < SIGNIFICANT).sum():,} have."
    return text


def lay_out(study: Study, drawings: Sequence[Drawing], methods: str) -> Markup:
    design, figures = study.design, {each.name: _figure(each) for each in drawings}
    facts = f"{len(study.plates):,} plates or wells · {len(study.groups):,} groups · {len(study.features):,} features"
    verdict = tag(
        "section",
        tag("h2", "Read this first"),
        tag("ul", *(tag("li", each) for each in study.cautions)),
        class_="verdict advice",
    )
    return tag(
        "main",
        tag(
            "header",
            tag("div", "chunkworm comparison", class_="brand"),
            tag("h1", f"{design.by}: against {design.control}"),
            note(facts),
        ),
        verdict if study.cautions else "",
        section("Quality", _quality(study), figures.pop("quality", "")),
        section("Differences", tag("p", headline(study)), _tests(study)),
        *(section(_TITLES[name], figure) for name, figure in figures.items()),
        section("Methods", *(tag("p", paragraph) for paragraph in methods.splitlines() if paragraph)),
        tag("footer", f"Made by chunkworm {__version__}. The figures are also in the folder figures, as SVG."),
    )


def _figure(drawing: Drawing) -> Markup:
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawing.svg).decode()}"
    return tag("figure", tag("img", src=source, alt=drawing.caption), tag("figcaption", drawing.caption))


def _number(value: float) -> str:
    return (
        "–" if math.isnan(value) else format_number(value) if value == 0 or 1e-3 <= abs(value) < 1e7 else f"{value:.1e}"
    ).replace("-", "\N{MINUS SIGN}")  # a line breaks at a hyphen


def _quality(study: Study) -> Markup:
    quality = study.quality
    if "worms" not in quality:
        return tag("p", "A table was compared, and not the recordings, so their quality was not checked.")
    flagged, names = (
        quality["flags"] != "",
        ("worms", "share_skeletonised", "contrast", "focus", "length", "lost_frames"),
    )
    shown = quality.loc[(~flagged).sort_values(kind="stable").index[:_ROWS_SHOWN]]
    rows = (
        (
            f"{study.plates[FILE][index]} {study.plates[WELL][index]}",
            str(study.plates[study.design.by][index]),
            *(_number(row[name]) for name in names),
            join(tag("span", row["flags"], class_="flag"), note(row["warnings"]) if row["warnings"] else ""),
        )
        for index, row in shown.iterrows()
    )
    heading = (
        "Plate",
        study.design.by,
        "Worms",
        "Skeletonised",
        "Contrast",
        "Focus",
        "Length",
        "Lost frames",
        "Flags and warnings",
    )
    rest = f" These are the first {len(shown)}; quality.csv has all." * (len(shown) < len(quality))
    return join(
        tag("p", f"{flagged.sum():,} of {len(quality):,} plates or wells are flagged.{rest}"),
        table(heading, rows, "quality"),
    )


def _tests(study: Study) -> Markup:
    tests, has_windows = study.tests.head(_TESTS_SHOWN), study.rows[WINDOW].nunique() > 1
    numbers = {"standardised_effect": "Standardised", "p": "p", "q": "q"} | (
        {"q_unflagged": "q, unflagged"} if "q_unflagged" in tests else {}
    )
    rows = (
        (
            tag("code", test["feature"]),
            test["group"] + f" in {test[WINDOW]}" * has_windows,
            f"{test['n_group']} and {test['n_control']}",
            join(
                f"{_number(test['effect'])} {test['unit']}",
                note(test["note"] or f"{_number(test['effect_low'])} to {_number(test['effect_high'])}"),
            ),
            *(_number(test[name]) for name in numbers),
        )
        for _, test in tests.iterrows()
    )
    heading = ("Feature", "Group", "Replicates", f"Effect, with its {CONFIDENCE:.0%} interval", *numbers.values())
    return join(
        table(heading, rows, "tests"),
        note("The effect is the group less the control. These have the least p; tests.csv has all."),
    )


def write_methods(study: Study, options: SummaryOptions | None) -> str:
    """`options` are None if a table was compared."""
    design, used, references = study.design, study.quality["is_used"], list(_STATISTICS)
    measured = study.rows[np.isfinite(study.values).any(axis=1)]
    counts = measured.drop_duplicates([FILE, WELL, "group"])["group"].value_counts().reindex(study.groups, fill_value=0)
    sizes = ", ".join(f"{name}: {counts[name]}" for name in study.groups[:_GROUPS_NAMED])
    sizes = (
        sizes
        if len(study.groups) <= _GROUPS_NAMED
        else f"{counts.min()} to {counts.max()} in each of {len(counts):,} groups"
    )
    sentences = []
    if options:
        sentences += _describe_tracking(study, used)
        what, paper = _FEATURES.get(options.feature_type, (f"the measures of the {options.feature_type} assay", ""))
        references = [_TRACKER, *filter(None, [paper]), *references]
        sentences.append(f"Each {design.replicate} was described by {what}{_describe_options(study, options)}.")
        flagged = int((study.quality["flags"] != "").sum())
        sentences.append(
            f"Automatic checks of image quality, tracking and settings flagged {flagged:,} of {len(used):,} "
            "plates or wells" + (f", which were {'left out' if study.drops_flagged else 'kept'}." if flagged else ".")
        )
    model = (
        f"a linear model with additive terms for {design.by} and {design.block}" if design.block else "Student's t-test"
    )
    sentences += [
        f"{design.replicate.capitalize()}s were the replicates ({sizes}).",
        f"For each of the {len(study.features):,} features that were neither empty nor constant, "
        f"each {design.by} was compared with "
        f"{design.control} by {model} (two-sided, with equal variances), "
        f"where both had at least {FEWEST_REPLICATES} replicates"
        + (f" in the values of {design.block} that they shared." if design.block else "."),
        (
            f"Effects are differences from {design.control} with {CONFIDENCE:.0%} confidence intervals, "
            "and standardised effects are Hedges' g."
        ),
        (
            f"The false discovery rate was controlled over all {study.tests['p'].notna().sum():,} tests "
            "(Benjamini and Hochberg 1995)."
        ),
        (
            f"Statistics were computed by chunkworm {__version__} with SciPy {metadata.version('scipy')} "
            "(Virtanen et al. 2020)."
        ),
    ]
    return "\n".join([" ".join(sentences), "", *references, ""])


def _describe_tracking(study: Study, used: pd.Series) -> list[str]:
    origins = [origin for origin, is_used in zip(study.origins, used, strict=True) if is_used]
    quality, files = study.quality[used], study.plates[FILE][used].nunique()

    spreads = _spread(quality["duration_s"], "s"), _spread(pd.Series([each.fps for each in origins]), "frames/s")
    filmed, programs = " at ".join(filter(None, spreads)), " or ".join(quality["version"].unique())
    params = ", ".join(f"{name}={json.dumps(value)}" for name, value in commonest_params(origins).items())
    settings = "parameters estimated from the video" if any(each.estimate for each in origins) else "default parameters"
    differing = int(quality["flags"].str.contains("other parameters").sum())
    parts = (
        f"Worms in {files:,} recordings",
        f" ({filmed})" * bool(filmed),
        f" were tracked with {programs}",
        ", which follows the method and formats of Tierpsy Tracker" * ("chunkworm" in programs),
        f" (Javer et al. 2018), using {settings}",
        f", apart from {params}" * bool(params),
        f" ({differing:,} plates or wells had other parameters)" * bool(differing),
    )
    return ["".join(parts) + "."]


def _spread(values: pd.Series, unit: str) -> str:
    ends = dict.fromkeys(map(format_number, (values.min(), values.max()))) if values.notna().any() else ()
    return f"{' to '.join(ends)} {unit}" if ends else ""


def _describe_options(study: Study, options: SummaryOptions) -> str:
    defaults, said = SummaryOptions(), ("feature_type", "thresholds", "time_units")
    changed = {
        name: value for name, value in vars(options).items() if value != getattr(defaults, name) and name not in said
    }
    changed |= {"time_units": options.time_units} if "time_windows" in changed else {}
    listed = ", ".join(
        f"{name}={' '.join(value) if isinstance(value, tuple) else value}"
        for name, value in {**changed, **study.matrix.thresholds}.items()
    )
    return f", with {listed}" * bool(listed)
