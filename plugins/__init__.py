"""The built-in back ends. They use `workbench.plugin` and nothing else of the core, as a stranger's would."""
