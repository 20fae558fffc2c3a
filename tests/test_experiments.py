import numpy as np

from experiments.paper import figures, studies


def test_a_paper_study_shares_its_runs_and_draws_its_figures(small_case, tmp_path):
    size = studies.Size(candidates=40, tests=6, rank=18)
    (study,) = studies.run(small_case, (8,), size, tmp_path / "runs")
    assert sum(len(np.load(path)["z"]) for path in tmp_path.glob("runs/*.npz")) == 24
    assert study.error(18) < study.low_error.max() / 5
    figures.errors_and_profiles(tmp_path / "errors", "Mixed", {"": study}, rank=10)
    figures.mean_and_deviation(tmp_path / "moments", "Mixed", study, 10)
    figures.convergence(tmp_path / "ranks", {"Mixed": study})
    _, error, _, best = np.loadtxt(tmp_path / "ranks.csv", delimiter=",", skiprows=1).T
    assert np.all(best < error)
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.csv"))) == 3
