"""Tables with ``by``: each group of rows is a stream of its own. `table.GroupedTable` puts the parts together."""
