"""A survey's footprint, read from a HEALPix map of its completeness."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, import_optional
from .files import expand, format_of

_UNSEEN = -1e30  # HEALPix marks a pixel without data by -1.6375e30
_FRAMES = {"C": "icrs", "Q": "icrs", "G": "galactic", "E": "barycentricmeanecliptic"}
_FRAMES |= {"CELESTIAL": "icrs", "EQUATORIAL": "icrs", "GALACTIC": _FRAMES["G"], "ECLIPTIC": _FRAMES["E"]}


@dataclass(frozen=True)
class Footprint:
    nside: int
    ordering: str  # "ring" or "nested"
    frame: str  # astropy's name
    pixels: np.ndarray  # those that are observed, ascending
    completeness: np.ndarray

    @property
    def square_degrees(self) -> float:
        return len(self.pixels) * math.degrees(1) ** 2 * math.pi / (3 * self.nside**2)

    def contains(self, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        from astropy.units import deg

        longitude, latitude = _turned(ra * deg, np.clip(dec, -90, 90) * deg, "icrs", self.frame)
        pixels = _healpix().lonlat_to_healpix(longitude, latitude, self.nside, order=self.ordering)
        return self.pixels[np.searchsorted(self.pixels, pixels) % len(self.pixels)] == pixels

    def place(self, pixels: np.ndarray, dx: np.ndarray, dy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """RA and Dec in degrees. Offsets that are uniform from 0 to 1 are uniform over a pixel's area."""
        longitude, latitude = _healpix().healpix_to_lonlat(pixels, self.nside, dx, dy, order=self.ordering)
        ra, dec = _turned(longitude, latitude, self.frame, "icrs")
        return ra.deg, dec.deg


def _healpix() -> Any:
    return import_optional("astropy_healpix", "healpix", "a HEALPix footprint")


def _turned(longitude: Any, latitude: Any, frame: str, into: str) -> tuple[Any, Any]:
    if frame == into:
        return longitude, latitude
    from astropy.coordinates import SkyCoord

    turned = SkyCoord(longitude, latitude, frame=frame).transform_to(into).spherical
    return turned.lon, turned.lat


def read_footprint(path: str, column: str | None, ordering: str | None, threshold: float) -> Footprint:
    """The pixels above `threshold`. `ordering` is for a file that does not state its own. Local."""
    _healpix()
    path, *others = expand([path])
    if others:
        raise InputError(f"the footprint is one file, but both {path} and {others[0]} match")
    kind = format_of(path)
    if kind not in ("FITS", ".npy"):
        raise InputError(f"{path}: a footprint is a HEALPix map, in a FITS table or a .npy array")
    try:
        values, pixels, header = _read_fits(path, column) if kind == "FITS" else (np.load(path), None, {})
        nside = int(header.get("NSIDE", math.isqrt(values.size // 12)))
    except InputError:
        raise
    except (OSError, ValueError, TypeError, EOFError) as error:
        raise InputError(f"{path} cannot be read as a HEALPix map: {error}") from None

    if values.dtype.kind not in "biuf" or values.ndim != 1:
        raise InputError(f"{path}: a map has one number a pixel, not {values.dtype} of shape {values.shape}")
    if pixels is None and values.size != 12 * nside**2:
        raise InputError(f"{path} is not a whole HEALPix map: its {values.size:,} values are not 12 NSIDE²")
    if not 0 < nside <= 2**29 or nside & (nside - 1):
        raise InputError(f"{path}: NSIDE must be a power of 2, not {nside}")
    if (bad := np.isinf(values) | (values < 0) & (values > _UNSEEN)).any():
        raise InputError(f"{path}: a completeness cannot be {values[bad][0]:g}")
    rows = np.flatnonzero(values > threshold)
    if not rows.size:
        raise InputError(f"{path}: no pixel is above {threshold:g}")
    if pixels is not None:
        rows = rows[np.argsort(pixels[rows])]
    pixels = rows if pixels is None else pixels[rows].astype(np.int64)
    if pixels[0] < 0 or pixels[-1] >= 12 * nside**2 or (np.diff(pixels) == 0).any():
        raise InputError(f"{path}: its pixel numbers must differ, and be from 0 to {12 * nside**2 - 1}")
    if (frame := _FRAMES.get(str(header.get("COORDSYS") or "C").strip().upper())) is None:
        raise InputError(f"{path}: COORDSYS is {header['COORDSYS']!r}, and must be C, G or E")
    return Footprint(nside, _ordering(path, header, ordering), frame, pixels, values[rows].astype(float))


def _ordering(path: str, header: dict[str, Any], given: str | None) -> str:
    stated = str(header.get("ORDERING", "")).strip().lower()
    stated = "nested" if stated == "nest" else stated
    if stated not in ("", "ring", "nested"):
        raise InputError(f"{path}: ORDERING is {stated.upper()}, and must be RING or NESTED")
    if stated and given and stated != given:
        raise InputError(f"{path} says that its ordering is {stated}, not {given}")
    if not (ordering := stated or given):
        raise InputError(f"{path} does not state its ordering: give --ordering ring or --ordering nested")
    return ordering


def _read_fits(path: str, column: str | None) -> tuple[np.ndarray, np.ndarray | None, dict[str, Any]]:
    """The values, their pixels if the map is partial, and the header."""
    from astropy.io import fits

    with fits.open(path) as file:
        table = next((hdu for hdu in file if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)), None)
        if table is None:
            raise InputError(f"{path} holds no table, so it is not a HEALPix map")
        header, names = dict(table.header), [name.upper() for name in table.columns.names]
        pixels = None
        if str(header.get("INDXSCHM", "")).strip() == "EXPLICIT" or names[:1] == ["PIXEL"]:
            pixels = np.array(table.data[names.pop(0)]).ravel()
            if "NSIDE" not in header or pixels.dtype.kind not in "iu":
                raise InputError(f"{path}: a partial map needs NSIDE, and pixel numbers in its first column")
        if column is None and len(names) == 1:
            column = names[0]
        if column is None or column.upper() not in names:
            raise InputError(f"{path}: give --footprint-column, as one of {', '.join(names)}")
        values = np.array(table.data[column]).ravel()
        if pixels is not None and pixels.size != values.size:
            raise InputError(f"{path} has {pixels.size:,} pixel numbers but {values.size:,} values")
        return values, pixels, header
