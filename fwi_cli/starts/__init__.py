"""Starting models that are made from the data, a file a kind. `loading.STARTS` names them."""
