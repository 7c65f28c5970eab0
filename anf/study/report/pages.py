"""Writing a report: the tables in three formats, the figures, an index and a LaTeX document."""

from pathlib import Path

from anf.files import write_atomically
from anf.solution.plots import save_figure
from anf.study.report import comparison_tables, paper_tables
from anf.study.report.convergence import convergence_table
from anf.study.report.figures import figures
from anf.study.report.headlines import beside_published, counts_table, protocol_table
from anf.study.report.results import Results
from anf.study.report.table import Table, latex_text, markdown_text

_CREDIT = "Published figures are from Kypriadis, Lagaris, Likas and Parsopoulos, arXiv:2404.19454."
_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper,landscape,margin=12mm,includefoot]{geometry}
\usepackage[T1]{fontenc}
\usepackage{booktabs,graphicx,longtable}
\setlength{\LTcapwidth}{\textwidth}
\setlength{\tabcolsep}{4pt}
\begin{document}
\footnotesize
"""


def write_report(folder: Path) -> Path:
    """Returns the path of the index page."""
    results = Results(folder)
    headline, classical = beside_published(results), comparison_tables.adams_table(results)
    front = [protocol_table(results), headline, counts_table(results, headline)]
    tables = [
        *front,
        paper_tables.levels_table(),
        paper_tables.best_table(results, classical),
        paper_tables.statistics_table(results),
        paper_tables.paired_table(results),
        comparison_tables.bounds_table(results),
        classical,
        comparison_tables.optimizers_table(results),
        convergence_table(results),
        comparison_tables.forms_table(results),
        *paper_tables.scenario_tables(results),
        comparison_tables.runs_table(results),
    ]
    for part in ("tables", "figures"):
        (folder / part).mkdir(exist_ok=True)
    filled = [table for table in tables if table.rows]
    for table in filled:
        texts = {"md": table.to_markdown(), "tex": table.to_latex(), "csv": table.to_csv()}
        for suffix, text in texts.items():
            write_atomically(folder / "tables" / f"{table.name}.{suffix}", text)
    captions = {}
    for name, caption, figure in figures(results):
        save_figure(figure, folder / "figures" / f"{name}.png")
        captions[name] = caption
    write_atomically(folder / "report.tex", _document(filled, captions))
    write_atomically(folder / "index.md", _index(results, front, tables, captions))
    return folder / "index.md"


def _index(
    results: Results, front: list[Table], tables: list[Table], captions: dict[str, str]
) -> str:
    parts = [f"# Results\n\n{_CREDIT}\n"]
    if results.unfinished:
        parts.append(f"**PARTIAL:** {markdown_text(results.unfinished)}\n")
    parts += [table.to_markdown(level=2) for table in front if table.rows]
    lines = []
    for table in tables:
        links = ", ".join(f"[{kind}](tables/{table.name}.{kind})" for kind in ("md", "tex", "csv"))
        state = (
            f"{links}{' (partial)' if table.partial else ''}" if table.rows else "no runs for it"
        )
        lines.append(f"- {markdown_text(table.title)}: {state}\n")
    parts.append(
        "## Tables\n\nTwo passes of `pdflatex report.tex` set them all.\n\n" + "".join(lines)
    )
    parts.append("## Figures\n")
    parts += [f"{caption}\n\n![{name}](figures/{name}.png)\n" for name, caption in captions.items()]
    rows = [
        {"sweep": source.name, "runs": source.finished}
        | {"failed": int((source.runs.status != "ok").sum())}
        | {key: made.get(key) for key in ("date", "commit", "hardware")}
        | {"versions": ", ".join(" ".join(pair) for pair in made.get("versions", {}).items())}
        for source in results.sources
        for made in source.made_with or [{}]
    ]
    parts.append(Table("", "Where the runs come from", "", rows).to_markdown(level=2))
    return "\n".join(parts)


def _document(tables: list[Table], captions: dict[str, str]) -> str:
    inputs = "".join(f"\\input{{tables/{table.name}.tex}}\n" for table in tables)
    pictures = "".join(
        "\\begin{figure}[p]\\centering\n"
        f"\\includegraphics[width=\\textwidth,height=0.85\\textheight,keepaspectratio]{{figures/{name}.png}}\n"
        f"\\caption{{{latex_text(caption)}}}\n\\end{{figure}}\n"
        for name, caption in captions.items()
    )
    return f"{_PREAMBLE}{_CREDIT}\n{inputs}{pictures}\\end{{document}}\n"
