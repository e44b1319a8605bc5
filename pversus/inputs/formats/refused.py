"""Formats that are known but not read, and the way to convert each."""

import re

_TO_FITS = "convert it with astropy: Table.read(FILE).write('table.fits')"
_UNPACK = "unpack it, or use gzip"
_KNOWN = {  # by a pattern of the first bytes
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save the array with numpy.save",
    rb"BZh[1-9]1AY": f"compressed with bzip2; {_UNPACK}",
    rb"\xfd7zXZ": f"compressed with xz; {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"compressed with zstd; {_UNPACK}",
    rb".{257}ustar[\0 ]": "a tar archive; unpack it, and name the files in it",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    rb"\0\x01\0\0|\0\0\x01\0|(\x08\0\0\0|\0\0\0\x08)HEAD": "a binary Gadget snapshot with a damaged header",
    rb"version https://git-lfs": "a Git LFS pointer, not the data; run `git lfs pull`",
    rb"(?i:(\xef\xbb\xbf)?\s*<(.*<)?(\w+:)?VOTABLE)": f"a VOTable; {_TO_FITS}",
    rb"(?i:(\xef\xbb\xbf)?\s*<(!DOCTYPE )?html)": "a web page, not the data; download the file itself",
    rb"HACC01[LB]": "a GenericIO file; convert it with numpy.savez('x.npz', **pygio.read_genericio(FILE))",
    rb"ARROW1\0": "an Arrow (Feather) file; write it as Parquet with pyarrow",
    rb"SQLite format 3\0": "an SQLite database; export the table as CSV",
    rb"MATLAB 5.0 MAT-file": "a MATLAB file; save the arrays of scipy.io.loadmat with numpy.savez",
    rb"CDF[\x01\x02\x05]": "a classic netCDF file; convert it to HDF5 with `nccopy -k nc4`",
    rb"root\0": "a ROOT file; save the arrays that uproot reads with numpy.savez",
    # A time, then the numbers of all particles and of the dimensions.
    rb".{8}(?!\0{4}).{4}(\0\0\0\x03|\x03\0\0\0)": (
        "binary, perhaps a Tipsy snapshot; save the positions that pynbody reads with numpy.save"
    ),
    rb"\x04\0\0\0.{4}\x04\0\0\0": (
        "a file of Fortran records, as RAMSES writes; save the positions that yt reads with numpy.save"
    ),
}


def unread_format(head: bytes) -> str | None:
    """What a file with these first bytes is, and what to do with it."""
    return next((what for pattern, what in _KNOWN.items() if re.match(pattern, head, re.DOTALL)), None)
