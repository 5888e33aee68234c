"""Takes classes and functions out of `hil`'s modules, as MicroPython can run them."""

import ast
import copy
import inspect
from collections.abc import Iterable, Mapping
from types import ModuleType

Definition = ast.ClassDef | ast.FunctionDef


def definitions(modules: Iterable[ModuleType], facts: Mapping[str, bool]) -> list[Definition]:
    """Return the classes and functions of `modules`, less annotations and dead branches.

    `facts` says which expressions, such as `table.sets`, are something other than None.
    """
    trees = [_Plain(facts).visit(ast.parse(inspect.getsource(module))) for module in modules]
    return [node for tree in trees for node in tree.body if isinstance(node, Definition)]


class _Plain(ast.NodeTransformer):
    def __init__(self, facts: Mapping[str, bool]) -> None:
        self._conditions = {f"{name} is not None": exists for name, exists in facts.items()}
        self._conditions |= {f"{name} is None": not exists for name, exists in facts.items()}

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        self.generic_visit(node)
        for place, statement in enumerate(node.body):
            if isinstance(statement, ast.Return):
                node.body = node.body[: place + 1]
                break
        return node

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        if node.value is None:
            return None
        return ast.copy_location(ast.Assign([node.target], self.visit(node.value)), node)

    def visit_Assert(self, node: ast.Assert) -> None:
        return None

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if ast.unparse(node.func) == "zip":  # MicroPython's takes no `strict`.
            node.keywords = []
        return self.generic_visit(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if ast.unparse(node.value) == "Outcome":  # It has no enums either.
            return ast.Name(node.attr)
        return self.generic_visit(node)

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        holds = self._conditions.get(ast.unparse(node.test))
        self.generic_visit(node)
        if holds is None:
            return node
        return node.body if holds else node.orelse


def needed(available: list[Definition], user: str) -> list[Definition]:
    """Return those of the definitions, and of their methods, that the code `user` can reach."""
    used, known = names_in(ast.parse(user)), -1
    while len(used) > known:
        known = len(used)
        for node in available:
            if node.name in used:
                used |= names_in(_with_used_methods(node, used))
    return [_with_used_methods(node, used) for node in available if node.name in used]


def _with_used_methods(node: Definition, used: set[str]) -> Definition:
    if isinstance(node, ast.FunctionDef):
        return node
    kept = copy.copy(node)
    kept.body = [
        each
        for each in node.body
        if not isinstance(each, ast.FunctionDef) or each.name in used or each.name.endswith("__")
    ]
    return kept


def names_in(tree: ast.AST) -> set[str]:
    """Return the names and the attributes that `tree` mentions."""
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return names | {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
