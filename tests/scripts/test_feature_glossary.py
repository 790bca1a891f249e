from scripts.feature_glossary import GLOSSARY, glossary


def test_the_glossary_is_current():
    assert GLOSSARY.read_text(encoding="utf-8") == glossary(), "run python scripts/feature_glossary.py"
