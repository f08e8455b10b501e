"""An S3 server of the test's own, and the settings that keep a client from trying any other."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from importlib.util import find_spec

import pytest

BUCKET = "s3://bridge"
MAKE_BUCKET = """
import sys, time, urllib.request
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
for _ in range(1200):
    try:
        opener.open(urllib.request.Request(sys.argv[1] + "/bridge", method="PUT"))
        break
    except OSError:
        time.sleep(0.1)
else:
    sys.exit("the S3 server did not start")
"""


def require_s3():
    if not all(map(find_spec, ("s3fs", "moto", "flask"))):
        stop = pytest.fail if os.environ.get("EIGENWATCH_REQUIRE_S3") else pytest.skip
        stop("s3fs and moto are not installed; .ci/storage installs them and runs these tests")


def client_settings(endpoint):
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "*",
        "no_proxy": "*",
    }


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def running(*command, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*map(str, command)], **quiet | options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def s3_server(host, port, inside=()):
    """Yields the endpoint of a server with one empty bucket. `inside` enters a namespace."""
    endpoint = f"http://{host}:{port}"
    with running(*inside, sys.executable, "-m", "moto.server", "-H", host, "-p", port):
        subprocess.run([*inside, sys.executable, "-c", MAKE_BUCKET, endpoint], check=True)
        yield endpoint
