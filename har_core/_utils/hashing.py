"""Hashes of content and of Python syntax, for provenance and cache keys."""

import ast
import hashlib
from functools import cache


def hash_bytes(content: bytes) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256 of ``content``."""
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def hash_syntax(source: str) -> str:
    """Hash the syntax tree of ``source``, ignoring comments, docstrings and formatting."""
    try:
        tree = ast.parse(source)
    except SyntaxError:  # a notebook cell with IPython magics
        return hash_bytes(source.encode())
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
    return hash_bytes(ast.unparse(tree).encode())


def _is_docstring(statement: ast.stmt) -> bool:
    match statement:
        case ast.Expr(ast.Constant(str())):
            return True
    return False
