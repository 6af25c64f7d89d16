import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from zoo.inference import starts


class Peaks:
    """A narrow high peak, a wide one just below it, and a far lower one."""

    centre, is_scale = np.zeros(2), np.zeros(2, bool)
    places = np.array([[0.8, 0.8], [-0.6, 0.0], [0.6, -0.8]])
    heights, widths = np.array([0.0, -2.0, -30.0]), np.array([0.05, 0.1, 0.1])

    def __call__(self, point):
        gaps = (self.places - point) / self.widths[:, None]
        terms = self.heights - (gaps**2).sum(axis=1) / 2
        return logsumexp(terms), softmax(terms) @ (gaps / self.widths[:, None])


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_highest_mode_and_starts_chains_in_its_rivals(seed):
    modes = starts.find_modes(Peaks(), 16, seed, cores=2)
    assert [mode.log_density for mode in modes] == pytest.approx([0, -2, -30], abs=0.01)
    assert modes[0].scale == pytest.approx(0.05, rel=0.01)
    assert len(starts.contenders(modes)) == 2
    assert "2.0, 30.0 log units below" in starts.describe(modes)[0]
