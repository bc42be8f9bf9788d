"""What the tests share: data, references, oracles and comparisons."""

import pytest

pytest.register_assert_rewrite("support.compare")
