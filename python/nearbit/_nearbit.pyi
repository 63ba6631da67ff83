import os
from collections.abc import Iterable, Sized
from typing import Any, Generic, Literal, TypeAlias, TypeVar, final, type_check_only

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import Self

_Path: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
_Rows: TypeAlias = ArrayLike | Iterable[Any] | Sized
_Int: TypeAlias = int | np.integer[Any]
_Real: TypeAlias = float | np.floating[Any] | np.integer[Any]
_Ids: TypeAlias = NDArray[np.int64]
_Maintenance: TypeAlias = Literal["inline", "background", "manual"]
_OnConflict: TypeAlias = Literal["error", "skip", "replace"]

__all__ = [
    "Filter",
    "Hasher",
    "Index",
    "JaccardIndex",
    "Ladder",
    "MinHasher",
    "Plan",
    "Projector",
    "Sketcher",
    "Tables",
    "VectorIndex",
    "__version__",
    "open",
    "read_rows",
    "run_command",
    "simd",
    "text_dedup",
    "text_pairs",
    "unary",
    "verify",
]

__version__: str

def simd() -> Literal["avx512", "avx2", "neon", "portable"]: ...

# The class depends on the file, and a union would make every caller narrow it.
def open(path: _Path, *, write: bool = False, mapped: bool = True, threads: int | None = None) -> Any: ...
def verify(path: _Path, *, threads: int | None = None) -> None: ...
def run_command(arguments: list[str]) -> int: ...
def read_rows(
    path: _Path, keywords: dict[str, Any], threads: int | None
) -> tuple[tuple[Any, ...], list[str]]: ...

@type_check_only
class _Saved:
    def save(self, path: _Path, *, threads: int | None = None) -> None: ...
    def to_bytes(self, *, threads: int | None = None) -> bytes: ...
    @classmethod
    def from_bytes(cls, data: bytes | bytearray, *, threads: int | None = None) -> Self: ...

@type_check_only
class _WithRows(_Saved):
    def __len__(self) -> int: ...
    def __contains__(self, key: object, /) -> bool: ...
    def remove(
        self, ids: _Rows | None = None, *, labels: _Rows | None = None, threads: int | None = None
    ) -> int: ...
    def ids_of(self, labels: _Rows) -> _Ids: ...
    def filter(
        self, ids: _Rows | None = None, *, exclude: _Rows | None = None, labels: _Rows | None = None
    ) -> Filter: ...
    @property
    def maintenance(self) -> _Maintenance: ...
    @maintenance.setter
    def maintenance(self, value: _Maintenance) -> None: ...
    def maintain(self, *, threads: int | None = None) -> None: ...
    def refresh(self, *, threads: int | None = None) -> bool: ...
    def close(self, *, threads: int | None = None) -> None: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *_exception: object) -> None: ...
    def ids(self) -> _Ids: ...
    # Each item is a `str` or `None`, or for two-dimensional ids a list of those.
    def labels(self, ids: _Rows) -> list[Any]: ...

@type_check_only
class _Index(_WithRows):
    @property
    def plans(self) -> list[Plan]: ...
    def tune(
        self,
        k: _Int | None = None,
        radius: _Real | None = None,
        recall: _Real = 1.0,
        queries: _Rows | None = None,
        memory: _Int | None = None,
        *,
        threads: int | None = None,
    ) -> Plan: ...

@type_check_only
class _CodeIndex(_Index):
    def __new__(cls, bits: _Int) -> Self: ...
    @property
    def bits(self) -> int: ...
    def add(
        self,
        codes: _Rows,
        ids: _Rows | None = None,
        labels: _Rows | None = None,
        on_conflict: _OnConflict = "error",
        *,
        threads: int | None = None,
    ) -> _Ids: ...
    def codes(self, ids: _Rows) -> NDArray[np.uint8]: ...

_Radius = TypeVar("_Radius")
_Distance = TypeVar("_Distance", bound=np.generic)

@type_check_only
class _Joins(Generic[_Radius, _Distance]):
    def pairs(
        self, radius: _Radius, other: Self | None = None, recall: _Real = 1.0, *, threads: int | None = None
    ) -> tuple[_Ids, _Ids, NDArray[_Distance]]: ...
    def clusters(
        self, radius: _Radius, recall: _Real = 1.0, *, threads: int | None = None
    ) -> tuple[_Ids, _Ids]: ...
    def dedup(
        self,
        radius: _Radius,
        prefer: _Rows | Literal["neighbours"] | None = None,
        recall: _Real = 1.0,
        *,
        threads: int | None = None,
    ) -> tuple[_Ids, _Ids, NDArray[_Distance]]: ...
    def neighbours(
        self, k: _Int, recall: _Real = 1.0, *, threads: int | None = None
    ) -> tuple[_Ids, NDArray[_Distance], _Ids]: ...

@final
class Filter: ...

@final
class Plan:
    @property
    def method(self) -> str: ...
    @property
    def memory(self) -> int: ...
    @property
    def candidates(self) -> float: ...
    @property
    def speed_up(self) -> float: ...

@final
class Index(_CodeIndex, _Joins[_Int, np.int32]):
    def search(
        self,
        queries: _Rows,
        k: _Int,
        recall: _Real = 1.0,
        allow: _Rows | Filter | None = None,
        *,
        radius: _Real | None = None,
        threads: int | None = None,
    ) -> tuple[NDArray[np.int32], _Ids]: ...
    def range_search(
        self,
        queries: _Rows,
        radius: _Int,
        recall: _Real = 1.0,
        allow: _Rows | Filter | None = None,
        *,
        threads: int | None = None,
    ) -> tuple[NDArray[np.int64], NDArray[np.int32], _Ids]: ...

@final
class JaccardIndex(_CodeIndex, _Joins[_Real, np.float32]):
    def search(
        self,
        queries: _Rows,
        k: _Int,
        recall: _Real = 1.0,
        allow: _Rows | Filter | None = None,
        *,
        radius: _Real | None = None,
        tversky: tuple[_Real, _Real] | None = None,
        threads: int | None = None,
    ) -> tuple[NDArray[np.float32], _Ids]: ...
    def range_search(
        self,
        queries: _Rows,
        radius: _Real,
        recall: _Real = 1.0,
        allow: _Rows | Filter | None = None,
        *,
        tversky: tuple[_Real, _Real] | None = None,
        threads: int | None = None,
    ) -> tuple[NDArray[np.int64], NDArray[np.float32], _Ids]: ...

@final
class VectorIndex(_Index, _Joins[_Real, np.float32]):
    def __new__(cls, dim: _Int, metric: str = "cosine", store: str = "float32") -> Self: ...
    @property
    def dim(self) -> int: ...
    @property
    def metric(self) -> Literal["cosine", "euclidean", "manhattan", "dot"]: ...
    @property
    def store(self) -> Literal["float32", "float16", "8bit", "4bit", "2bit", "1bit"]: ...
    def add(
        self,
        vectors: _Rows,
        ids: _Rows | None = None,
        labels: _Rows | None = None,
        on_conflict: _OnConflict = "error",
        *,
        threads: int | None = None,
    ) -> _Ids: ...
    def vectors(self, ids: _Rows) -> NDArray[np.float32]: ...
    def search(
        self,
        queries: _Rows,
        k: _Int,
        recall: _Real = 1.0,
        allow: _Rows | Filter | None = None,
        *,
        radius: _Real | None = None,
        threads: int | None = None,
    ) -> tuple[NDArray[np.float32], _Ids]: ...
    def range_search(
        self,
        queries: _Rows,
        radius: _Real,
        recall: _Real = 1.0,
        allow: _Rows | Filter | None = None,
        *,
        threads: int | None = None,
    ) -> tuple[NDArray[np.int64], NDArray[np.float32], _Ids]: ...

@final
class Sketcher(_Saved):
    def __new__(
        cls,
        dim: _Int,
        bits: _Int,
        seed: _Int = 0,
        *,
        centre: _Rows | None = None,
        orthogonal: bool = False,
        threads: int | None = None,
    ) -> Self: ...
    @property
    def dim(self) -> int: ...
    @property
    def bits(self) -> int: ...
    @property
    def seed(self) -> int: ...
    @property
    def centre(self) -> NDArray[np.float64] | None: ...
    @property
    def orthogonal(self) -> bool: ...
    def sketch(self, vectors: _Rows, *, threads: int | None = None) -> NDArray[np.uint8]: ...

@final
class Projector(_Saved):
    def __new__(cls, dim: _Int, out_dim: _Int, seed: _Int = 0, *, threads: int | None = None) -> Self: ...
    @property
    def dim(self) -> int: ...
    @property
    def out_dim(self) -> int: ...
    @property
    def seed(self) -> int: ...
    @staticmethod
    def dims_for(rows: _Int, epsilon: _Real, success: _Real = 0.99) -> int: ...
    def project(self, vectors: _Rows, *, threads: int | None = None) -> NDArray[np.float32]: ...

@final
class MinHasher:
    def __new__(cls, bits: _Int = 256, ngram: _Int = 5, seed: _Int = 0) -> Self: ...
    @property
    def bits(self) -> int: ...
    @property
    def ngram(self) -> int: ...
    @property
    def seed(self) -> int: ...
    def sketch(self, texts: Iterable[Any], *, threads: int | None = None) -> NDArray[np.uint8]: ...
    def radius_for(self, similarity: _Real, recall: _Real = 0.99) -> int: ...

def text_pairs(
    texts: Iterable[Any], similarity: float, ngram: int, recall: float, threads: int | None
) -> tuple[_Ids, _Ids, NDArray[np.float64]]: ...
def text_dedup(
    texts: Iterable[Any], similarity: float, ngram: int, recall: float, prefer: Any, threads: int | None
) -> tuple[_Ids, NDArray[np.float64]]: ...

# The family decides whether distances are `int32` or `float32`.
_Distances: TypeAlias = NDArray[Any]

@type_check_only
class _Drawn:
    @property
    def family(self) -> str: ...
    @property
    def dim(self) -> int: ...
    @property
    def centres(self) -> int | None: ...
    @property
    def seed(self) -> int: ...

@final
class Hasher(_Drawn):
    def __new__(
        cls,
        family: str,
        dim: _Int,
        hashes: _Int,
        width: _Real | None = None,
        seed: _Int = 0,
        centres: _Int | None = None,
        *,
        threads: int | None = None,
    ) -> Self: ...
    @property
    def hashes(self) -> int: ...
    @property
    def width(self) -> float | None: ...
    def hash(self, rows: _Rows, *, threads: int | None = None) -> NDArray[np.int64]: ...
    def collision_probability(self, distance: _Real) -> float: ...
    def collision_bounds(self, distance: _Real) -> tuple[float, float]: ...

@final
class Tables(_Drawn, _WithRows):
    def __new__(
        cls,
        family: str,
        dim: _Int,
        hashes: _Int,
        tables: _Int,
        width: _Real | None = None,
        seed: _Int = 0,
        centres: _Int | None = None,
        *,
        threads: int | None = None,
    ) -> Self: ...
    @classmethod
    def design(
        cls,
        family: str,
        dim: _Int,
        rows: _Int,
        radius: _Real,
        c: _Real,
        success: _Real = 0.9,
        seed: _Int = 0,
        centres: _Int | None = None,
        *,
        threads: int | None = None,
    ) -> Self: ...
    @property
    def hashes(self) -> int: ...
    @property
    def tables(self) -> int: ...
    @property
    def width(self) -> float | None: ...
    @property
    def radius(self) -> float | None: ...
    @property
    def c(self) -> float | None: ...
    @property
    def success(self) -> float | None: ...
    @property
    def p1(self) -> float | None: ...
    @property
    def p2(self) -> float | None: ...
    @property
    def rho(self) -> float | None: ...
    @property
    def cap(self) -> int | None: ...
    def add(
        self,
        rows: _Rows,
        ids: _Rows | None = None,
        labels: _Rows | None = None,
        on_conflict: _OnConflict = "error",
        *,
        threads: int | None = None,
    ) -> _Ids: ...
    def search(
        self,
        queries: _Rows,
        k: _Int,
        recall: _Real = 1.0,
        allow: _Rows | Filter | None = None,
        *,
        radius: _Real | None = None,
        threads: int | None = None,
    ) -> tuple[_Distances, _Ids]: ...
    def range_search(
        self,
        queries: _Rows,
        radius: _Real,
        recall: _Real = 1.0,
        allow: _Rows | Filter | None = None,
        *,
        threads: int | None = None,
    ) -> tuple[_Ids, _Distances, _Ids]: ...
    def near(
        self, queries: _Rows, allow: _Rows | Filter | None = None, *, threads: int | None = None
    ) -> tuple[_Distances, _Ids]: ...

@final
class Ladder(_Drawn):
    def __new__(
        cls,
        family: str,
        dim: _Int,
        data: _Rows,
        c: _Real,
        success: _Real = 0.9,
        seed: _Int = 0,
        centres: _Int | None = None,
        *,
        threads: int | None = None,
    ) -> Self: ...
    @property
    def c(self) -> float: ...
    @property
    def success(self) -> float: ...
    @property
    def radii(self) -> list[float]: ...
    def __len__(self) -> int: ...
    def nearest(self, queries: _Rows, *, threads: int | None = None) -> tuple[_Distances, _Ids]: ...

def unary(rows: _Rows, dim: int, levels: _Int, threads: int | None) -> NDArray[np.uint8]: ...

_Bytes: TypeAlias = NDArray[np.uint8]
_Keys: TypeAlias = list[list[int]]

@type_check_only
class _Partition:
    """The submodule that does the work of `nearbit.ray`."""

    def keys(self, sample: _Bytes, bits: int, radius: int, total: int, room: int) -> _Keys: ...
    def split(
        self, ids: _Ids, values: _Bytes, parts: int, salt: int, key: tuple[int, list[int]] | None
    ) -> tuple[_Ids, _Bytes, list[int]]: ...
    def pairs(
        self,
        ids: _Ids,
        codes: _Bytes,
        divide: int | None,
        bits: int,
        radius: int,
        keys: _Keys,
        held: int,
        limit: int,
        threads: int | None,
    ) -> tuple[int, _Ids, _Ids, NDArray[np.int32]]: ...
    def components(
        self, codes: _Bytes, bits: int, radius: int, keys: _Keys, threads: int | None
    ) -> NDArray[np.uint32]: ...
    def stars(self, left: _Ids, right: _Ids) -> tuple[_Ids, _Ids]: ...
    def relabel(self, ids: _Ids, old: _Ids, new: _Ids) -> _Ids: ...

_partition: _Partition

_Settings: TypeAlias = tuple[float, int, float, int, int]

@type_check_only
class _TextShares:
    """The submodule that does the work of `nearbit.ray.text_pairs`."""

    def sample(self, total: int) -> list[int]: ...
    def learn(self, settings: _Settings, sample: Any) -> bytes: ...
    def deal(
        self, settings: _Settings, order: bytes, texts: Any
    ) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]: ...
    def pairs(
        self, settings: _Settings, order: bytes, share: int, texts: Any, threads: int | None
    ) -> tuple[_Ids, _Ids, NDArray[np.float64]]: ...

_text_shares: _TextShares
