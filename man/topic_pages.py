"""Turn the manual's Markdown pages into man pages of section 7. The wheel's build calls it, so it needs no satcli."""

import re
from pathlib import Path

from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode

FOLDER = Path(__file__).parent


def topics():
    """Return what each page holds, by its name, as the README's table has it."""
    return dict(
        re.findall(r"(?m)^\| \[[^]]+]\(man/(\w+)\.md\) \| (.+) \|$", (FOLDER.parent / "README.md").read_text("utf-8"))
    )


def escaped(text):
    text = (
        text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq").replace("`", r"\(ga").replace('"', r"\(dq")
    )
    return re.sub(r"(?m)^\.", r"\\&.", text)


def inline(node):
    inner = "".join(map(inline, node.children))
    if node.type in ("text", "html_inline"):
        return escaped(node.content)
    if node.type == "code_inline":
        return rf"\fB{escaped(node.content)}\fR".replace(",", r",\:")
    if node.type in ("strong", "em"):
        return rf"\fI{inner}\fR"
    if node.type == "softbreak":
        return " "
    if node.type == "image":
        return f"Open {escaped(node.attrs['title'])} to see the result. {inner}."
    if node.type == "link" and (page := re.match(r"(\w+)\.md", node.attrs["href"])):
        return rf"{inner} [\fBsatcli\-{page[1]}\fR(7)]"
    return inner


def table(node):
    """A terminal is too narrow for columns of sentences, so each row becomes a paragraph under its first cell."""
    header, *rows = ([inline(cell) for cell in row.children] for part in node.children for row in part.children)
    if header != ["Key", "Meaning"] and (title := " / ".join(filter(None, header if len(header) == 2 else header[:1]))):
        yield from (".PP", rf"\fI{title}:\fR")
    for first, *cells in rows:
        labelled = [rf"\fI{name}:\fR {cell}" for name, cell in zip(header[1:], cells, strict=True) if cell]
        yield from (".TP 4", rf"\&{first}", cells[0] if len(cells) == 1 else "\n.br\n".join(labelled))


def blocks(node):
    if node.type == "heading" and node.tag != "h1":
        yield f"{'.SH' if node.tag == 'h2' else '.SS'} {inline(node)}"
    elif node.type == "paragraph":
        yield from (".PP", inline(node))
    elif node.type == "fence":
        yield from (".PP", ".RS 2", ".nf", escaped(node.content.rstrip()), ".fi", ".RE")
    elif node.type in ("bullet_list", "ordered_list"):
        for number, item in enumerate(node.children, 1):
            yield from (rf".IP {f'{number}.' if node.type == 'ordered_list' else '•'} 3", inline(item))
    elif node.type == "table":
        yield from table(node)


def page(name, holds, version):
    tree = SyntaxTreeNode(MarkdownIt("commonmark").enable("table").parse((FOLDER / f"{name}.md").read_text("utf-8")))
    lines = [
        r".\" -*- coding: UTF-8 -*-",
        f'.TH SATCLI-{name.upper()} 7 "" "{version}" "satcli manual"',
        ".nh",
        ".ad l",
    ]
    lines += [".SH NAME", rf"satcli\-{name} \- {escaped(holds.replace('`', ''))}"]
    lines += [".SH DESCRIPTION"] * (tree.children[1].type != "heading")
    lines += [line for node in tree.children for line in blocks(node)]
    return "\n".join([*lines, ".SH SEE ALSO", r"\fBsatcli\fR(1) lists the commands and the other pages.", ""])


def write_all(folder, version):
    """Write every page into a folder, and return their paths."""
    for name, holds in topics().items():
        Path(folder, f"satcli-{name}.7").write_text(page(name, holds, version), "utf-8")
    return sorted(Path(folder).glob("*.7"))
