import ast

from tests.conftest import ROOT

ORDER = ["lattice", "corpus", "text", "acoustic", "fusion", "evaluation", "alignment", "training", "discovery", "cli"]
FOUNDATION = {"errors", "progress", "ranks", "release"}


def imports():
    for path in (ROOT / "segmenter").glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [node.module or ""] if isinstance(node, ast.ImportFrom) else []
            names += [each.name for each in node.names] if isinstance(node, ast.Import) else []
            yield from ((path.relative_to(ROOT / "segmenter"), [*name.split("."), "cli"]) for name in names)


def test_a_package_imports_only_those_before_it():
    """The top-level package counts as the last, since it gathers them all."""
    ours = [(path, name[1]) for path, name in imports() if name[0] == "segmenter"]
    assert len(ours) > 300
    for path, target in ours:
        allowed = {*ORDER[: ORDER.index(path.parts[0]) + 1], *(FOUNDATION if path.parts[0] != "lattice" else ())}
        assert target in allowed, f"{path} imports {target}"


def test_only_the_commands_know_hydra_and_only_training_lightning():
    users = {
        library: {path.parts[0] for path, name in imports() if name[0] == library}
        for library in ("hydra", "omegaconf", "lightning")
    }
    assert users == {"hydra": {"cli"}, "omegaconf": {"cli"}, "lightning": {"training"}}
