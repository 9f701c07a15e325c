"""A Sphinx extension that turns the plain Markdown pages into a site.

It takes the menus from the links on the overview pages, writes a page for each public name that
api.md lists, and points the links to the examples at the gallery.
"""

import inspect
import pkgutil
import re
from pathlib import Path

HOME_MENU = ["tutorial", "guide", "gallery/index", "api", "reference"]
# A table row that ends or starts with a link to a page puts that page into the menu.
LINK_IN_TABLE = re.compile(r"\| \[[^]]+\]\(([\w-]+)\.md\) \|")
PUBLIC_NAME = re.compile(r"^\| `(rmst_aug[\w.]+)` \|", re.MULTILINE)


def menu(entries, caption=None):
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "\n\n```{toctree}\n" + options + "\n" + "\n".join(entries) + "\n```\n\n"


def with_a_menu_for_each_section(text, entries_of):
    """Return the page, followed by a menu for each section in which there are entries."""
    introduction, *sections = text.split("\n## ")
    menus = [menu(entries_of(introduction))] if entries_of(introduction) else []
    for section in sections:
        if entries := entries_of(section):
            menus.append(menu(entries, caption=section.partition("\n")[0]))
    # The menus go before the first section, so that Sphinx does not nest them inside the last one.
    return "\n## ".join([introduction + "".join(menus), *sections])


def api_pages_of(text):
    return [f"generated/{name}" for name in PUBLIC_NAME.findall(text)]


def adapt_page(app, page, source):
    text = re.sub(r"\(\.\./examples/(\w+)\.py\)", r"(gallery/\1.rst)", source[0])
    text = text.replace("(../examples/)", "(gallery/index.rst)")
    if page == "index":
        title, _, body = text.partition("\n")
        text = title + menu(HOME_MENU) + body
    elif page in ("guide", "reference"):
        text = with_a_menu_for_each_section(text, LINK_IN_TABLE.findall)
    elif page == "api":
        text = with_a_menu_for_each_section(text, api_pages_of)
        text = PUBLIC_NAME.sub(r"| {py:obj}`~\1` |", text)
    source[0] = text


def api_page(full_name):
    """Return the reStructuredText that documents one public class or function."""
    module, _, name = full_name.rpartition(".")
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    value = pkgutil.resolve_name(full_name)
    if not inspect.isclass(value):
        return "\n".join([*lines, f".. autofunction:: {name}", ""])
    lines += [f".. autoclass:: {name}", ""]
    for member, directive in sorted(own_members(value).items()):
        lines += [f"   .. {directive}:: {member}", ""]
    return "\n".join(lines)


def own_members(cls):
    """Return the directive for each public method and property that this package defines.

    Those from scikit-learn are left out. So are fitted attributes, which the class describes.
    """
    members = {}
    for base in reversed(cls.__mro__):
        if not base.__module__.startswith("rmst_aug"):
            continue
        for name, member in vars(base).items():
            if name.startswith(("_", "set_")):
                continue
            if isinstance(member, property) and not name.endswith("_"):
                members[name] = "autoproperty"
            elif inspect.isfunction(member) or isinstance(member, classmethod):
                members[name] = "automethod"
    return members


def write_api_pages(app):
    source = Path(app.srcdir)
    (source / "generated").mkdir(exist_ok=True)
    for name in PUBLIC_NAME.findall((source / "api.md").read_text(encoding="utf-8")):
        (source / "generated" / f"{name}.rst").write_text(api_page(name), encoding="utf-8")


def setup(app):
    app.connect("builder-inited", write_api_pages)
    app.connect("source-read", adapt_page)
    return {"parallel_read_safe": True}
