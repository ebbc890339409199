import sys

import decomposition  # noqa: F401


def set_constants(assign=setattr, **values):
    """Replace constants of `decomposition` in every module that has or imports them."""
    modules = [module for name, module in sys.modules.items() if name.startswith("decomposition.")]
    for name, value in values.items():
        homes = [module for module in modules if name in vars(module)]
        assert homes, name
        for module in homes:
            assign(module, name, value)
