"""A reader who follows a page from top to bottom, in an empty folder, gets what the page shows.

| Block | What is done |
|---|---|
| `yaml` | Saved, if its first line is `# NAME.yaml` or the text before it ends in "`NAME.yaml`:" |
| `sh` | Each `sdmem` line is run. Lines that install or move about are passed over, and any other is an error |
| `console` | Each `$ sdmem` line is run, and the lines below it must be in what it prints |
| `python` | Run, in one namespace for the page |
| `output` | Its lines must be in what the block before it printed |
"""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.cli import main

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"(?:`([\w-]+\.yaml)`:\s*)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
SETTING_UP = ("make", "pip", "python", "python3", "git", "cd", "source", ".")
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"


def agrees(shown, printed):
    """A page may round a number, or cut it short after the decimal point."""
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed)) or "e" in shown:
        return shown == printed
    decimals = len(shown.partition(".")[2])
    cut = decimals > 0 and "e" not in printed and printed.startswith(shown)
    return cut or round(float(printed), decimals) == float(shown)


def missing(lines, printed):
    """The lines that were not printed, spacing aside."""
    tokens = re.compile(rf"{NUMBER}|\w+|\S").findall
    words = tokens(printed)

    def occurs(part):
        return any(all(map(agrees, part, words[at : at + len(part)])) for at in range(len(words) - len(part) + 1))

    return [line for line in lines if line.strip() != "..." and not occurs(tokens(line))]


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Follows a page, and gives its text and all that was printed."""
    monkeypatch.chdir(tmp_path)

    def run(page):
        text, namespace, printed = (ROOT / page).read_text(encoding="utf-8"), {}, []

        def command(line):
            program, *arguments = shlex.split(line, comments=True) or ["."]
            if Path(program).name == "sdmem":
                status = main(arguments)
                printed.append("".join(capsys.readouterr()))
                assert status == 0 and "could not be made" not in printed[-1], f"{line}\n{printed[-1]}"
            else:
                assert (Path(program).name or program) in SETTING_UP, f"{page} has a line that no test runs: {line}"

        for name, language, body in BLOCK.findall(text):
            if language == "yaml":
                if name := "".join(re.findall(r"\A# ([\w-]+\.yaml)\n", body)) or name:
                    Path(name).write_text(body, encoding="utf-8")
            elif language == "sh":
                for line in body.replace("\\\n", " ").splitlines():
                    command(line)
            elif language == "console":
                for session in re.split(r"^\$ ", body.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
                    line, *shown = session.splitlines()
                    command(line)
                    assert missing(shown, printed[-1]) == [], printed[-1]
            elif language == "python":
                exec(compile(body, page, "exec"), namespace)
                printed.append(capsys.readouterr().out)
            elif language == "output":
                assert missing(body.splitlines(), printed[-1]) == [], printed[-1]
        return text, "".join(printed)

    return run


def test_a_wrong_figure_on_a_page_is_noticed():
    wrong = ["phi1 196 18.5", "phi1 19", "phi1 195.17 -18", "phi2 195", "sd 1.5", "1.5e-07 more"]
    assert missing(["phi1  195 18.5", "phi1 195.1", "sd 0.00", *wrong], "phi1 195.174 18.49\nsd 1.5e-07") == wrong


def test_the_orange_tutorial(follow):
    follow("docs/tutorial.md")
    first, seasonal = (wb.load(f"{name}.nc").dataset for name in ("orange", "seasonal"))
    # What the page says in words.
    assert 150 < first["ci_upper"].sel(parameter="sd_phi3") < 160
    assert "drift has the wrong form" in first["warnings"].item()
    assert (first["residual"].to_numpy()[first["data_time"].isin([664, 1372])] > 0).all()
    assert "residuals" not in seasonal["warnings"].item()


def test_the_theophylline_tutorial(follow):
    page, printed = follow("docs/theophylline.md")
    assert "4.02" in printed  # The dose, all still in the gut at time zero.
    for name in ("ode", "constant", "absorption"):
        fit = wb.load(f"{name}.nc")
        assert f"| {fit.loglik:.1f} | {fit.dataset['aic'].item():.1f} |" in page
        assert ("residuals" in fit.dataset["warnings"].item()) == (name != "absorption")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_censoring_tutorial(follow):
    follow("docs/censoring.md")
    assert "Shares of the values of conc" in Path("assay.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_posterior_tutorial(follow):
    page = follow("docs/posterior.md")[0]
    trees = wb.read_data("orange", unit="Tree", time="age", columns={"X": "circumference"})
    summary = wb.sample("trees.yaml", trees, sampler={"draws": 4000}, seed=4).summary()  # Enough for the tails.
    for name, *shown in re.findall(r"^\| `(\w+)` \| ([\d.]+) \(([\d.]+) to ([\d.]+)\)", page, re.MULTILINE):
        row = summary.loc[name]
        np.testing.assert_allclose(np.array(shown, float), row[["mean", "lower", "upper"]], atol=0.4 * row.sd)
    assert name == "sd_phi3"


def test_the_model_for_people_from_nonmem(follow):
    follow("docs/from-nonmem.md")
    design = pd.DataFrame({"TIME": [0, 0.2, 1, 4, 12], "AMT": [100, 0, 0, 0, 0]})
    values = {"sd_cl": 0, "add": 1e-9, "prop": 1e-9}
    elapsed, rate = np.maximum(design["TIME"][1:] - 0.3, 0), 2 / 25
    bateman = 100 / 25 * 0.7 / (0.7 - rate) * (np.exp(-rate * elapsed) - np.exp(-0.7 * elapsed))
    np.testing.assert_allclose(wb.simulate("oral.yaml", design, values=values)["DV"][1:], bateman, atol=1e-7)


def test_the_page_on_reports(follow):
    follow("docs/reports.md")
    assert "conc by Dose" in Path("theoph.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["results", "model-file", "data", "uncertainty", "studies", "choosing"])
def test_a_page_for_looking_up(follow, name):
    page, printed = follow(f"docs/{name}.md")
    assert printed or "```sh" not in page


def test_the_readme(follow):
    assert "log-likelihood" in follow("README.md")[1]
