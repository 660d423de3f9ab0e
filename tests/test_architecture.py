import ast
import re
from pathlib import Path

import sklearn_qbrp

# From the top down. A module may import its own part, and the parts after it.
LAYERS = [
    *("__main__", "cli", "_command"),
    *("io", "metrics", "linalg", "_low_rank", "_model_selection", "_versions"),
    *(
        "_files",
        "_restoring",
        "_denoising",
        "_engine",
        "_noise",
        "_layouts",
        "_axes",
        "_algebra",
    ),
    *("_workers", "_writing", "_quality", "_validation", "_kernels"),
]


def test_imports_run_one_way():
    package = Path(sklearn_qbrp.__file__).parent
    edges = set()
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module:
                if node.level == len(parts):
                    edges.add((parts[0], node.module.split(".")[0]))
                assert not (node.module.startswith("sklearn.") and "._" in node.module)
    assert ("_engine", "_kernels") in edges
    assert [(a, b) for a, b in edges if LAYERS.index(a) > LAYERS.index(b)] == []


KERNELS = Path(__file__).parents[1] / "sklearn_qbrp" / "_kernels"
DEFINITION = re.compile(
    r"^cdef (?:class|struct|enum) (\w+)|^cdef [\w* ]*?(\w+)(?:\(| =)"
    r"|^    ([A-Z_]{2,})\b(?: =|$|  #)",
    re.MULTILINE,
)


def names_in(text):
    """Return the names in Cython code, without attributes, comments or strings."""
    code = re.sub(r'""".*?"""|#[^\n]*|"[^"\n]*"', "", text, flags=re.DOTALL)
    return set(re.findall(r"(?<![.\w])[A-Za-z_]\w*", code))


def test_each_kernel_file_lists_what_it_takes_from_the_others():
    """The includes share one namespace, so only this keeps their headers true."""
    includes = re.findall(r'include "(.*)"', (KERNELS / "_simd.pyx").read_text("utf-8"))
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
    assert len(includes) > 10
    for index, (name, text) in enumerate(texts.items()):
        used = names_in(text) - defined[name]
        header = re.findall(r"^# From (\S+): (.*(?:\n#   .*)*)", text, re.MULTILINE)
        listed = {other: set(re.findall(r"\w+", names)) for other, names in header}
        taken = {o: used & defined[o] for o in includes[:index] if used & defined[o]}
        assert listed == taken, name
        own = names_in(" ".join(re.findall(r"cimport (\([^)]*\)|.*)", text)))
        assert used & shared <= own, name
