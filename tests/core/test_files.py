import io

import pytest

import pfkit

CASE = b"0, 100, 33\n\n\n1, 'A', 230, 3\n0\nQ\n"
WRITERS = [
    lambda target: pfkit.parse(CASE, format="raw").write(target),
    lambda target: pfkit.write(pfkit.read(CASE, format="raw"), target, format="raw"),
    lambda target: pfkit.report(pfkit.solve(pfkit.read(CASE, format="raw")), target),
]


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(("target", "cause"), [(None, "not NoneType"), (io.StringIO(), "mode 'wb'")])
def test_a_target_that_takes_no_bytes_is_refused(write, target, cause):
    with pytest.raises(pfkit.PfkitError, match=cause):
        write(target)
