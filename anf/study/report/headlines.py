"""Our figures beside the published ones, and the counts that test the paper's claims."""

from scipy import stats

from anf.study.published import CASES
from anf.study.report.results import CASE, LEVELS, Results, in_published_scenarios
from anf.study.report.table import Table
from anf.training.optimizers.merlin import Merlin
from anf.training.optimizers.optimizer import PAPER_EVALUATIONS

# The level at which a difference between two samples counts.
_SIGNIFICANT = 0.05


def protocol_table(results: Results) -> Table:
    """`merlin` at the paper's budget: the one comparison in which the method is the paper's."""
    runs = results.standard
    runs = runs[(runs.optimizer == Merlin.name) & (runs.budget == PAPER_EVALUATIONS)]
    rows = [
        {**row[[*CASE, *LEVELS]], "seeds": len(own), "our median": own.test_msd.median()}
        | {"published median": row["median"], "ratio": own.test_msd.median() / row["median"]}
        | {"our least": own.test_msd.min(), "our worst": own.test_msd.max()}
        | {"evaluations": int(own.evaluations.median()), "seconds": own.seconds.median()}
        for row, own in in_published_scenarios(runs)
        if row.form == "augmented" and row.component == 1
    ]
    note = (
        "Test MSD of the augmented form's first unknown, optimizer merlin. Evaluations and seconds "
        f"are medians. Our median is at or below the published one in "
        f"{sum(row['ratio'] <= 1 for row in rows)} of {len(rows)} cases."
    )
    partial = results.lacking(len(rows), len(CASES), "cases")
    return Table("protocol", "The paper's protocol", note, rows, partial)


def beside_published(results: Results) -> Table:
    rows = [
        {**row[[*CASE, *LEVELS]], "seeds": len(sample), "our median": sample.median()}
        | {
            "published best": row["min"],
            "our worst": sample.max(),
            "published median": row["median"],
        }
        for row, sample in results.samples()
        if row.form == "augmented" and row.component == 1
    ]
    note = f"Test MSD of the augmented form's first unknown, optimizer {results.optimizer}."
    partial = results.lacking(len(rows), len(CASES), "cases")
    return Table("headline", "Ours beside the paper", note, rows, partial)


def counts_table(results: Results, headline: Table) -> Table:
    rows = []

    def count(what: str, outcomes: list[bool]) -> None:
        if outcomes:
            rows.append({"count": what, "holds": int(sum(outcomes)), "of": len(outcomes)})

    count(
        "Cases with our median below the published best",
        [row["our median"] < row["published best"] for row in headline.rows],
    )
    count(
        "Cases with our worst below the published median",
        [row["our worst"] < row["published median"] for row in headline.rows],
    )
    cells = results.best.dropna(subset="published").assign(lower=lambda c: c.test_msd < c.published)
    first = cells[cells.unknown.isin(["y", "y1"])]
    count("Scenario cells with our test MSD below the published one", list(first.lower))
    every = cells.groupby([*CASE, "form", *LEVELS]).lower.all()
    count("The same, for every unknown with a published figure", list(every))

    runs = results.main[results.main.unknown.isin(["y", "y1"])]
    for key, one, other in (("grid", "chebyshev", "equidistant"), ("form", "augmented", "penalty")):
        tests = []
        for _, own in runs.groupby([c for c in (*CASE, "form", *LEVELS) if c != key]):
            samples = [own[own[key] == value].test_msd for value in (one, other)]
            if all(map(len, samples)):
                tests.append(stats.ranksums(*samples))
        for sign, better, worse in ((-1, one, other), (1, other, one)):
            count(
                f"Scenarios in which {better} beats {worse}",
                [test.pvalue < _SIGNIFICANT and sign * test.statistic > 0 for test in tests],
            )
    note = (
        f"To beat is to have the lower test MSD over seeds, by a rank-sum test at {_SIGNIFICANT}."
    )
    return Table("counts", "Counts", note, rows, headline.partial)
