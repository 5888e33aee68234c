"""Takes C source apart into its definitions, and cuts from them the branches that can't run."""

import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Literal

import tree_sitter_c
from tree_sitter import Language, Node, Parser

Kind = Literal["macro", "type", "variable", "function", "prototype"]

_DECLARED = ("identifier", "type_identifier", "field_identifier")
_COMMENT_OR_NAME = re.compile(r"/\*.*?\*/|(?<![\w.])(?<!->)[A-Za-z_]\w*", re.DOTALL)


@dataclass(frozen=True)
class Definition:
    """One thing that a file defines at its top level, with the comment that goes with it."""

    name: str
    kind: Kind
    text: str
    comment: str = ""


@cache
def _parser() -> Parser:
    return Parser(Language(tree_sitter_c.language()))


def _parse(text: str) -> Node:
    return _parser().parse(text.encode()).root_node


def _text(node: Node) -> str:
    return (node.text or b"").decode()


def _field(node: Node, name: str) -> Node:
    found = node.child_by_field_name(name)
    assert found is not None, f"{_text(node)} has no {name}"
    return found


def _walk(node: Node) -> Iterator[Node]:
    yield node
    for child in node.named_children:
        yield from _walk(child)


def portable(source: str) -> str:
    """Return `source` as a compiler with nothing predefined would see it, less its includes."""
    kept, taken = [], [True]
    for line in source.splitlines():
        directive = line.split()[0] if line.startswith("#") else ""
        if directive in ("#if", "#ifdef", "#ifndef"):
            taken.append(directive == "#ifndef")
        elif directive == "#else":
            taken[-1] = not taken[-1]
        elif directive == "#endif":
            taken.pop()
        elif all(taken) and directive != "#include":
            kept.append(line)
    return "\n".join(kept) + "\n"


def definitions(source: str) -> Iterator[Definition]:
    """Yield what `source` defines. Each variable and each constant of an enum comes on its own."""
    for node in _parse(source).named_children:
        comment, before, after = "", node.prev_named_sibling, node.next_named_sibling
        if before and before.type == "comment" and not before.start_point.column:
            comment = _text(before) if before.end_point.row == node.start_point.row - 1 else ""
        is_macro = node.type.startswith("preproc")  # It holds its own comment, and its line's end.
        on_same_line = after and after.start_point.row == node.end_point.row and not is_macro
        if after and after.type == "comment" and on_same_line:
            comment = _text(after)
        for name, kind, text in _defined_by(node):
            yield Definition(name, kind, text, comment)
            comment = ""


def _defined_by(node: Node) -> Iterator[tuple[str, Kind, str]]:
    if node.type in ("preproc_def", "preproc_function_def"):
        yield _text(_field(node, "name")), "macro", _text(node).rstrip()
    elif node.type == "function_definition":
        yield _name_in(node), "function", _text(node)
    elif node.type == "type_definition":
        yield _name_in(node), "type", _text(node)
    elif node.type == "enum_specifier":  # C++ warns where an enum's constants meet other numbers.
        value = -1
        for each in _field(node, "body").named_children:
            if each.type == "enumerator":
                given, name = each.child_by_field_name("value"), _text(_field(each, "name"))
                value = value + 1 if given is None else int(_text(given), 0)
                yield name, "macro", f"#define {name} {value}"
    elif node.type == "declaration":
        declarators = node.children_by_field_name("declarator")
        specifiers = (node.text or b"")[: declarators[0].start_byte - node.start_byte].decode()
        for each in declarators:
            is_function = any(part.type == "function_declarator" for part in _walk(each))
            kind: Kind = "prototype" if is_function or "extern" in specifiers else "variable"
            yield _name_in(each), kind, f"{specifiers}{_text(each)};"


def _name_in(node: Node) -> str:
    while node.type not in _DECLARED:
        node = node.child_by_field_name("declarator") or node.named_children[0]
    return _text(node)


def inner_names(definition: Definition) -> list[str]:
    """Return a function's parameters and local variables, or a struct's fields, in their order."""
    holders = ("declaration", "parameter_declaration", "field_declaration")
    if definition.kind not in ("function", "type"):
        return []
    return [
        _name_in(declarator)
        for node in _walk(_parse(definition.text))
        if node.type in holders
        for declarator in node.children_by_field_name("declarator")
    ]


def names_in(text: str) -> list[str]:
    """Return each use of a name, outside comments. A field that follows `.` or `->` is none."""
    return [found for found in _COMMENT_OR_NAME.findall(text) if not found.startswith("/*")]


def renamed(text: str, new_name: Callable[[str], str]) -> str:
    """Return `text` with each of its `names_in` replaced."""
    return _COMMENT_OR_NAME.sub(
        lambda found: found[0] if found[0].startswith("/*") else new_name(found[0]), text
    )


def folded(function: str) -> str:
    """Return a function without the code that its constant conditions rule out."""
    return re.sub(r"=\n +(.{,50};)", r"= \1", _rewritten(function, _fold))  # It may now fit a line.


def without_stores(function: str, variables: set[str]) -> str:
    """Return a function that assigns nothing to `variables`."""

    def drop(node: Node) -> str | None:
        if node.type == "assignment_expression" and _text(_field(node, "left")) in variables:
            return _text(_field(node, "right"))
        return _fold(node)

    return _rewritten(function, drop)


def _rewritten(text: str, rule: Callable[[Node], str | None]) -> str:
    """Replace one node after another by what `rule` gives for it, until it gives None for all."""
    while True:
        found = ((node, rule(node)) for node in _walk(_parse(text)))
        change = next(((node, new) for node, new in found if new is not None), None)
        if change is None:
            return text
        (node, new), data = change, text.encode()
        before, after = data[: node.start_byte].decode(), data[node.end_byte :].decode()
        text = (before if new else before.rstrip()) + new + after


def _truth(node: Node) -> bool | None:
    """Return whether a condition always holds or never does, or None if that is not plain."""
    if node.type == "parenthesized_expression":
        return _truth(node.named_children[0])
    if node.type in ("true", "false") or (node.type == "number_literal" and _text(node).isdigit()):
        return _text(node) not in ("false", "0")
    return None


def _fold(node: Node) -> str | None:
    """Return simpler code that does the same as `node`, or None."""
    if node.type == "if_statement":
        return _fold_if(node)
    if node.type == "conditional_expression":
        holds = _truth(_field(node, "condition"))
        if holds is not None:
            return _text(_field(node, "consequence" if holds else "alternative"))
    if node.type == "unary_expression" and _text(_field(node, "operator")) == "!":
        holds = _truth(_field(node, "argument"))
        if holds is not None:
            return "false" if holds else "true"
    if node.type == "binary_expression" and _text(_field(node, "operator")) in ("&&", "||"):
        holds = _truth(_field(node, "left"))
        if holds is not None:
            decides = holds == (_text(_field(node, "operator")) == "||")
            return _text(_field(node, "left" if decides else "right"))
    if node.type == "else_clause" and node.named_children[0].type == "if_statement":
        inner = node.named_children[0]
        if _fold_if(inner) == "":
            return ""
    in_block = node.parent is not None and node.parent.type == "compound_statement"
    return "" if in_block and _does_nothing(node) else None


def _does_nothing(statement: Node) -> bool:
    before = statement.prev_named_sibling
    if before is not None and before.type == "return_statement" and statement.type != "comment":
        return True
    parts = statement.named_children if statement.type == "expression_statement" else []
    return len(parts) == 1 and (parts[0].type == "identifier" or _truth(parts[0]) is not None)


def _fold_if(node: Node) -> str | None:
    holds = _truth(_field(node, "condition"))
    if holds is None:
        return None
    assert node.parent is not None
    otherwise = node.child_by_field_name("alternative")
    if not holds and otherwise is None:
        return "" if node.parent.type in ("compound_statement", "else_clause") else "{}"
    kept = (
        _field(node, "consequence") if holds or otherwise is None else otherwise.named_children[0]
    )
    if kept.type != "compound_statement" or node.parent.type != "compound_statement":
        return _text(kept)
    block = textwrap.dedent(_text(kept)[1:-1].strip("\n"))
    return textwrap.indent(block, " " * node.start_point.column).strip()


def with_parameters_used(function: str) -> str:
    """Return a function in which a cast to void marks each parameter that nothing else uses."""
    (node,) = _parse(function).named_children
    body = _text(_field(node, "body"))
    parameters = [
        _name_in(each)
        for each in _walk(_field(node, "declarator"))
        if each.type == "parameter_declaration" and each.child_by_field_name("declarator")
    ]
    casts = "".join(f"\n    (void){name};" for name in parameters if name not in names_in(body))
    return function.replace(body, "{" + casts + body[1:])


def with_parameters_aligned(source: str) -> str:
    """Return `source` with the second line of each list of parameters under its first."""
    broken = re.compile(r"^(static [^(\n]*\()(.*,\n) +", re.MULTILINE)
    return broken.sub(lambda found: found[1] + found[2] + " " * len(found[1]), source)


def prototype(function: str) -> str:
    return function[: function.index("\n{")] + ";"
