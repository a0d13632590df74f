import pytest

from hil.studies import batches

# Every kind of task: searches, and a codebook that waits for its training channels.
STUDY = """
channels = 12
baseline = "Fixed"
[sweep]
rx = [1, 2]
method = "paper"
rounds = 2
block_size = 6
[[variant]]
label = "Binary"
[[variant]]
label = "K-means"
design = "kmeans"
codebook_size = 8
training_channels = 6
[[variant]]
label = "Fixed"
coding = "fixed"
"""


@pytest.fixture
def study(small_antenna, tmp_path, monkeypatch):
    """A study of 79 answers in batches of one or two, with no plots."""
    monkeypatch.setattr(batches, "_BATCH_S", 0.004)
    path = tmp_path / "small.toml"
    text = STUDY.replace("[sweep]", f"[sweep]\nantenna = '{small_antenna}'")
    path.write_text("plot = []" + text, encoding="utf-8")
    return path


@pytest.fixture
def table():
    """The bytes of a finished study's table."""
    return lambda result: next(p for p in result.files if p.name == "table.csv").read_bytes()
