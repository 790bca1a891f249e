from scripts.openworm_glossary import PAGE, refreshed


def test_the_glossary_is_current():
    assert PAGE.read_text(encoding="utf-8") == refreshed(), "run python scripts/openworm_glossary.py"
