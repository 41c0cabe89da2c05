"""The shape of the package, and every spec in the library."""

import ast
import re

import networkx
import pytest

import msmodel

from support import ROOT, SPECS

# A module imports only from its own layer or from those before it. So inference knows nothing of a spec.
LAYERS = [
    "errors",
    "limits",
    "text",
    "records",
    "tape",
    "target",
    "parallel",
    "inference",
    "bugs",
    "language",
    "data",
    "model",
    "compile",
    "analysis",
    "symbolic",
    "report",
    "dispersal",
    "commands",
    "api",
    "cli",
]
COMPILE_SURFACE = ("compile.model",)
MODULES = [
    path
    for path in sorted((ROOT / "msmodel").rglob("*.py"))
    if path.parent.name != "msmodel" or not path.stem.startswith("__")
]
PARTS = {"structure.msm", "curve.msm", "design.msm"}


def dotted(path):
    return ".".join(path.relative_to(ROOT / "msmodel").with_suffix("").parts).removesuffix(".__init__")


def imports():
    """Each import within msmodel as (importer, imported), also those inside functions and for types only."""
    known = set(map(dotted, MODULES))
    for path in MODULES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = []
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path.name} has a relative import"
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            elif isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            for name in names:
                if name.startswith("msmodel.") and name != "msmodel.__version__":
                    name = name.removeprefix("msmodel.")
                    yield dotted(path), name if name in known else name.rpartition(".")[0]


def test_imports_point_one_way():
    for importer, imported in imports():
        own, other = (LAYERS.index(name.partition(".")[0]) for name in (importer, imported))
        assert other <= own, f"{importer} imports {imported}"


@pytest.mark.parametrize("depth", [2, 3, 4])
def test_no_cycle_inside_a_package(depth):
    graph = networkx.DiGraph([[".".join(name.split(".")[:depth]) for name in pair] for pair in imports()])
    cycles = [sorted(group) for group in networkx.strongly_connected_components(graph) if len(group) > 1]
    assert cycles == []


def test_only_the_surface_of_compile_is_used_outside_it():
    for importer, imported in imports():
        # `symbolic` is a second engine, which writes out the compiler's own terms and parameters.
        if imported.startswith("compile.") and not importer.startswith(("compile", "symbolic")):
            assert imported in COMPILE_SURFACE, f"{importer} imports {imported}"


def test_no_code_knows_a_study_or_runs_a_users_text():
    for path in MODULES:
        assert not re.search(
            r"\b(seal|census|marmot|dipper|geese|ruff|sympify|pickle\.loads?|eval\(|exec\()",
            path.read_text(encoding="utf-8"),
        ), path


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(SPECS.glob("*/*.msm")) if path.name not in PARTS],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_every_spec_runs(path):
    text = path.read_text(encoding="utf-8")
    models = msmodel.check(
        path, model="m12" if path.parts[-2:] == ("marion_seals", "simulate.msm") else None
    ).models.name
    if path.name == "simulate.msm":
        drawn = msmodel.simulate(path, seed=2)
        data = {"tables": drawn} if isinstance(drawn, dict) else {"data": drawn}
        model = models[0] if len(models) > 1 or "m12" in text else None
        assert msmodel.check(path.with_name("model.msm"), model=model, **data).files.rows[0] > 0
    elif "  vary " in text:
        assert (
            msmodel.study(
                path, replicates=1, starts=1, jobs=1, vary="tau = 1" if "vary tau" in text else "unsuitable = 0.5"
            ).models.failed.sum()
            == 0
        )
    elif "\nhistories" in text and path.name == "model.msm":
        assert msmodel.rank(path, starts=1, jobs=1).models.converged.all()
    elif path.name != "vague.msm":
        assert msmodel.rank(path, criterion="waic", chains=1, draws=200, warmup=150, jobs=1).models.waic.notna().all()


def test_the_parts_are_included_and_copies_agree():
    for part in (path for path in SPECS.glob("*/*.msm") if path.name in PARTS):
        texts = [other.read_text(encoding="utf-8") for other in part.parent.glob("*.msm")]
        is_structure = part.read_text(encoding="utf-8").startswith(f"# use {part.parent.name}:")
        assert is_structure or any(f'include "{part.name}"' in text for text in texts), part
    assert (SPECS / "census/curve.msm").read_bytes() == (SPECS / "census_years/curve.msm").read_bytes()


def test_every_data_file_is_labelled_simulated_or_credited():
    for path in (path for path in SPECS.glob("*/*") if path.suffix != ".msm"):
        assert re.match(r"(#|/\*) (Simulated|Condit)", path.read_text(encoding="utf-8")), path
