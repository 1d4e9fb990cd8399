"""As pytest's own filters do, for every process that a test starts."""

import warnings

for category in DeprecationWarning, FutureWarning:
    warnings.filterwarnings("error", category=category, module=r"raypso(\.|$)")
