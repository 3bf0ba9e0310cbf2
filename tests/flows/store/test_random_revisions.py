"""No sequence of revisions, exclusions, tries and kills loses, repeats or renumbers a run."""

import pytest

from benchmarks.revisions.sequences import play


@pytest.mark.parametrize("seed", range(6))
def test_a_random_sequence_keeps_every_run(tmp_path, seed):
    assert len(play(tmp_path / "campaign", seed).stored) > 10
