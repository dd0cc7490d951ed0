"""A store in an S3 bucket, through the minio client."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from urllib.parse import urlsplit

import minio
import minio.error
import minio.helpers
import urllib3
from minio.credentials import providers

from arrayplan.errors import InputError
from arrayplan_rpc.store.base import Blob, ConflictError, Entry, MissingError, Store, UnavailableError, checked

_ABSENT = ("NoSuchKey", "NoSuchBucket")


class S3Store(Store):
    """`s3://BUCKET/PREFIX`, at the endpoint and with the keys that the usual AWS variables give.

    The server must honour If-Match and If-None-Match on PUT. The bucket is made if it is missing.
    """

    def __init__(self, url: str) -> None:
        self._bucket, _, prefix = url.removeprefix("s3://").partition("/")
        self._prefix = f"{prefix.strip('/')}/".lstrip("/")
        endpoint = urlsplit(os.environ.get("AWS_ENDPOINT_URL") or "https://s3.amazonaws.com")
        if endpoint.scheme not in ("http", "https"):
            raise InputError("AWS_ENDPOINT_URL must begin with http:// or https://.")
        self._http = urllib3.PoolManager(maxsize=32, retries=False, timeout=urllib3.Timeout(connect=3, read=30))
        try:
            minio.helpers.check_bucket_name(self._bucket)
            self._client = minio.Minio(
                endpoint.netloc,
                secure=endpoint.scheme == "https",
                region=os.environ.get("AWS_REGION") or "us-east-1",
                credentials=_credentials(),
                http_client=self._http,
            )
        except ValueError as error:
            raise InputError(f"cannot use the store {url}: {error}.") from error

    def get(self, key: str) -> Blob:
        name = self._prefix + checked(key)
        with _reaching(key):
            response = self._client.get_object(self._bucket, name)
            try:
                return Blob(response.read(), response.headers["ETag"])
            finally:
                response.release_conn()

    def put(self, key: str, data: bytes) -> None:
        name = self._prefix + checked(key)
        try:
            with _reaching(key):
                self._client.put_object(self._bucket, name, io.BytesIO(data), len(data))
        except MissingError:
            self._make_bucket()
            with _reaching(key):
                self._client.put_object(self._bucket, name, io.BytesIO(data), len(data))

    def swap(self, key: str, data: bytes, tag: str | None) -> None:
        # put_object would send the condition as user metadata, and overwrite without a word.
        condition, name = {"If-Match": tag} if tag else {"If-None-Match": "*"}, self._prefix + checked(key)
        with _reaching(key):
            url = self._client.presigned_put_object(self._bucket, name, timedelta(hours=1))
            response = self._http.request("PUT", url, body=data, headers=condition)
            if b"NoSuchBucket" in response.data and not tag:
                self._make_bucket()
                response = self._http.request("PUT", url, body=data, headers=condition)
        if response.status in (404, 409, 412):
            raise ConflictError(f"{key} was changed by someone else.")
        if response.status != 200:
            raise UnavailableError(f"the S3 store answered a write with HTTP status {response.status}.")

    def delete(self, key: str) -> None:
        with suppress(MissingError), _reaching(key):
            self._client.remove_object(self._bucket, self._prefix + checked(key))

    def entries(self, folder: str = "", after: str = "") -> Iterator[Entry]:
        prefix, start = self._prefix + (f"{checked(folder)}/" if folder else ""), after and self._prefix + after
        with suppress(MissingError), _reaching(folder):
            for found in self._client.list_objects(self._bucket, prefix, recursive=True, start_after=start or None):
                if found.object_name and found.last_modified and not found.is_dir:
                    key = found.object_name.removeprefix(self._prefix)
                    yield Entry(key, found.last_modified.timestamp(), found.size or 0)

    def _make_bucket(self) -> None:
        with _reaching(self._bucket):
            try:
                self._client.make_bucket(self._bucket)
            except minio.error.S3Error as error:
                if not str(error.code).startswith("BucketAlready"):
                    raise


def _credentials() -> providers.Provider:
    """Return the keys that were given. A cloud's metadata address is never probed for some."""
    if os.environ.get("AWS_WEB_IDENTITY_TOKEN_FILE"):
        return providers.IamAwsProvider()
    if not (os.environ.get("AWS_ACCESS_KEY_ID") and os.environ.get("AWS_SECRET_ACCESS_KEY")):
        raise InputError("an S3 store needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.")
    return providers.EnvAWSProvider()


@contextmanager
def _reaching(key: str) -> Iterator[None]:
    try:
        yield
    except minio.error.S3Error as error:
        if error.code in _ABSENT:
            raise MissingError(f"{key} does not exist.") from None
        raise UnavailableError(f"the S3 store refused a request: {error.code}.") from error
    except (minio.error.MinioException, urllib3.exceptions.HTTPError, OSError) as error:
        raise UnavailableError(f"the S3 store is unavailable ({type(error).__name__}).") from error
