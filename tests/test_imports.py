"""import-linter holds the order of the folders. This also rules out circles within a folder."""

from graphlib import TopologicalSorter

import grimp


def test_no_module_imports_itself_through_others():
    # The graph includes the imports inside functions and under TYPE_CHECKING.
    graph = grimp.build_graph("faultwave", "kernels_offline", "service", "faultwave_cli", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(graph.modules) > 100
