import ast
from pathlib import Path

import sklearn_qbrp

# From the top down. A module may import its own part, and the parts after it.
LAYERS = [
    *("__main__", "cli", "_command"),
    *("io", "metrics", "linalg", "_low_rank", "_model_selection", "_versions"),
    *("_files", "_denoising", "_noise", "_layouts", "_algebra"),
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
    assert ("_denoising", "_kernels") in edges
    assert [(a, b) for a, b in edges if LAYERS.index(a) > LAYERS.index(b)] == []
