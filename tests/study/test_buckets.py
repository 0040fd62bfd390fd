import os
from contextlib import closing

import boto3
import fsspec
import pytest
import s3fs
from moto.server import ThreadedMotoServer
from zarr.core.sync import sync

from seculex_batch import InputError, open_results, run

pytestmark = pytest.mark.usefixtures("without_pages")


@pytest.fixture
def s3(monkeypatch):
    """A client of an S3 server on loopback, which this process then uses."""
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        for key in [key for key in os.environ if key.startswith("AWS_")]:
            monkeypatch.delenv(key)
        for key, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            monkeypatch.setenv(key, value)
        s3fs.S3FileSystem.clear_instance_cache()
        with closing(boto3.Session().client("s3")) as client:
            client.create_bucket(Bucket="bucket")
            yield client
    finally:
        for system in s3fs.S3FileSystem._cache.values():
            if system.asynchronous:  # zarr's, which nothing else closes
                sync(system._s3.close())
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


def keys(s3, prefix):
    listed = s3.list_objects_v2(Bucket="bucket", Prefix=prefix)
    return {each["Key"] for each in listed.get("Contents", [])}


def test_a_run_in_a_bucket_touches_only_its_own_output(s3):
    theirs = {
        f"run1/{name}" for name in ("results.zarr/zarr.json", "results.zarr/a/c/0", ".writer")
    }
    for key in theirs:
        s3.put_object(Bucket="bucket", Key=key, Body=b"theirs")
    results = run("study=paper", "output='s3://bucket/run[1]'")
    assert keys(s3, "") - keys(s3, "run[1]/") == theirs
    assert results.lower.to_numpy()[0].tolist() == pytest.approx([0, -21, -25, -14])

    s3.delete_object(Bucket="bucket", Key="run[1]/results.zarr/lower/c/0/0")
    with pytest.raises(InputError, match="lower/c/0/0 is missing"):
        open_results("s3://bucket/run[1]")


def test_a_mistyped_bucket_is_refused_and_not_created(s3):
    with pytest.raises(InputError, match="there is no bucket bukcet"):
        run("study=paper", "output=s3://bukcet/run")
    assert [each["Name"] for each in s3.list_buckets()["Buckets"]] == ["bucket"]


def test_wildcards_in_an_output_are_only_letters():
    memory = fsspec.filesystem("memory")
    memory.pipe_file("/wild/ab/results.zarr/zarr.json", b"theirs")
    run("study=paper", "output='memory://wild/?*'")
    assert memory.cat_file("/wild/ab/results.zarr/zarr.json") == b"theirs"
    assert memory.exists("/wild/?*/report.html")


def test_an_output_that_its_driver_would_cut_short_is_refused():
    with pytest.raises(InputError, match="would take it for /cut/a"):
        run("study=paper", "output='memory://cut/a::memory://b'")
    assert not fsspec.filesystem("memory").exists("/cut")
