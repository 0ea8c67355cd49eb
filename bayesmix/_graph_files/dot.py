"""Writing the DOT language of Graphviz."""

from bayesmix._values.graph import Graph, structure


def to_dot(graph: Graph) -> str:
    """The graph for Graphviz. Branches show their drift, and dashed admixture edges their share.

    Examples
    --------
    >>> to_dot(Graph([("r", "A", 0.1), ("r", "B", 0.2)])).splitlines()[-2]
    '  n0 -> n2 [label="0.2"];'
    """
    ids = {node: f"n{k}" for k, node in enumerate(structure(graph).nodes)}
    lines = ["digraph admixture {"]
    for node, name in ids.items():
        look = (
            "shape=point" if structure(graph).out[node] else f'shape=box, label="{_escaped(node)}"'
        )
        lines.append(f"  {name} [{look}];")
    for parent, child, drift, weight in graph.edges:
        label, style = "" if drift is None else f"{drift:.3g}", ""
        if len(structure(graph).into[child]) == 2:
            share = "" if weight is None else f"{100 * weight:.3g}%"
            label, style = f"{share} ({label})" if drift else share, ", style=dashed"
        lines.append(f'  {ids[parent]} -> {ids[child]} [label="{label}"{style}];')
    return "\n".join([*lines, "}\n"])


def _escaped(name: str) -> str:
    """Graphviz reads backslash escapes and HTML entities even inside quotes."""
    return name.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
