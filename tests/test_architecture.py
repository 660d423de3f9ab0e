import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sklearn_qbrp
from sklearn_qbrp._constants import TUNED

PACKAGE = Path(sklearn_qbrp.__file__).parent
# From the top down. A module may import its own part, and the parts after it.
LAYERS = """
    __main__ cli _command __init__ io metrics linalg patches _low_rank _model_selection
    _show_versions _files _restoring _denoising _estimators _tasks _faults _patches
    _engine _noise _quality _data _algebra _workers _pools _writing _validation
    _warnings _kernels _constants _typing _arrays _version
""".split()  # noqa: SIM905
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text("utf-8")
    for path in PACKAGE.rglob("*.py")
}


def imported_names(module, source):
    """Yield all that a module imports, anywhere in it, by its full dotted name."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = f"sklearn_qbrp.{module}".split(".")[: -node.level or 0]
            for alias in node.names:
                yield ".".join(filter(None, [*above, node.module, alias.name]))


def own_imports(module, source):
    """Return the package's own modules that a module imports."""
    modules = set()
    for name in imported_names(module, source):
        top, *parts = name.split(".")
        paths = [".".join(parts[:n]) for n in range(len(parts), 0, -1)]
        candidates = [c for path in paths for c in (path, f"{path}.__init__")]
        if top == "sklearn_qbrp":
            modules.add(next((c for c in candidates if c in SOURCES), "__init__"))
    return modules - {module}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("from .. import io", "io"),
        ("from .. import denoise", "__init__"),
        ("from . import model", "_noise.model"),
        ("from .._kernels import _pixels", "_kernels.__init__"),
        ("def later():\n    from .model import NoiseModel", "_noise.model"),
        ("import sklearn_qbrp.io", "io"),
        ("from sklearn_qbrp._tasks.task import Task", "_tasks.task"),
    ],
)
def test_every_form_of_import_is_seen(line, expected):
    assert own_imports("_noise.kinds", line) == {expected}


def test_imports_run_one_way_and_in_no_circle():
    graph = {module: own_imports(module, source) for module, source in SOURCES.items()}
    assert "_kernels.__init__" in graph["_engine.tiling"]

    def layer(module):
        return LAYERS.index(module.split(".")[0])

    assert [(a, b) for a in graph for b in graph[a] if layer(a) > layer(b)] == []
    TopologicalSorter(graph).prepare()  # It raises, and names the circle.


def test_no_private_module_of_scikit_learn_is_used():
    names = [name for item in SOURCES.items() for name in imported_names(*item)]
    assert "sklearn.base.BaseEstimator" in names
    assert [name for name in names if re.match(r"sklearn\.(\w+\.)*_", name)] == []


def test_each_tuned_number_is_used():
    code = ""
    for source in SOURCES.values():
        short = re.search(r"^_TUNED = (TUNED\.\w+)", source, re.MULTILINE)
        code += source.replace("_TUNED.", f"{short[1]}.") if short else source
    table = {(a, b) for a, section in vars(TUNED).items() for b in vars(section)}
    assert set(re.findall(r"TUNED\.(\w+)\.(\w+)", code)) == table


KERNELS = Path(__file__).parents[1] / "sklearn_qbrp" / "_kernels"
DEFINITION = re.compile(
    r"^cdef (?:class|struct|enum) (\w+)|^cdef [\w* ]*?(\w+)(?:\(| =)"
    r"|^    ([A-Z_]{2,})\b(?: =|$|  #)",
    re.MULTILINE,
)


def names_in(text):
    """Return the names in Cython code, without attributes, comments or strings."""
    code = re.sub(r'""".*?"""|#[^\n]*|"[^"\n]*"', "", text, flags=re.DOTALL)
    code = re.sub(r"(?m)^    (\w+) \w+$", r"\1", code)  # a struct's fields
    return set(re.findall(r"(?<![.\w])[A-Za-z_]\w*", code))


@pytest.mark.parametrize("source", ["_simd.pyx", "_linalg.pyx", "_matrices.pyx"])
def test_each_kernel_file_lists_what_it_takes_from_the_others(source):
    """The includes share one namespace, so only this keeps their headers true."""
    includes = re.findall(r'include "(.*)"', (KERNELS / source).read_text("utf-8"))
    texts = {name: (KERNELS / name).read_text("utf-8") for name in includes}
    defined = {
        name: {"".join(groups) for groups in DEFINITION.findall(text)}
        for name, text in texts.items()
    }
    shared = {
        name.strip()
        for text in texts.values()
        for names in re.findall(r"cimport (\([^)]*\)|.*)", text)
        for name in names.strip("()").split(",")
    }
    assert len(includes) >= (11 if source == "_simd.pyx" else 3)
    for index, (name, text) in enumerate(texts.items()):
        used = names_in(text) - defined[name]
        header = re.findall(r"^# From (\S+): (.*(?:\n#   .*)*)", text, re.MULTILINE)
        listed = {other: set(re.findall(r"\w+", names)) for other, names in header}
        taken = {o: used & defined[o] for o in includes[:index] if used & defined[o]}
        assert listed == taken, name
        own = names_in(" ".join(re.findall(r"cimport (\([^)]*\)|.*)", text)))
        assert used & shared <= own, name
