"""WAV, EDF and SigMF files that no library at hand writes, put together from their specifications."""

import hashlib
import io
import json
import struct
import tarfile
import zipfile
from pathlib import Path

import edfio
import numpy as np


def write_wav(path, samples, rate, bits, codec=1, length=None):
    """Write integer samples. A `length` stands in the header for both true lengths, as when a writer cannot seek."""
    samples = np.asarray(samples).reshape(len(samples), -1)
    channels, width = samples.shape[1], bits // 8
    data = b"".join(int(value).to_bytes(width, "little", signed=bits > 8) for value in samples.ravel())
    form = struct.pack("<HHIIHH", codec, channels, rate, rate * channels * width, channels * width, bits)
    chunks = b"WAVEfmt " + struct.pack("<I", 16) + form + b"LIST\x04\0\0\0INFO"
    whole_length, data_length = (len(chunks) + 8 + len(data), len(data)) if length is None else (length, length)
    Path(path).write_bytes(
        b"RIFF" + struct.pack("<I", whole_length) + chunks + b"data" + struct.pack("<I", data_length) + data
    )


def write_edf_with_onsets(path, x, rate, onsets, reserved=b"EDF+D"):
    """Write an EDF+D file whose records, of a second each, begin at these whole seconds below 10."""
    signals = [edfio.EdfSignal(column, rate, label=f"ch{j}") for j, column in enumerate(x.T)]
    edfio.Edf(signals, annotations=[]).write(path)
    data = Path(path).read_bytes().replace(b"EDF+C".ljust(44), reserved.ljust(44))
    for record, onset in reversed(list(enumerate(onsets))):
        data = data.replace(b"+%d\x14\x14" % record, b"+%d\x14\x14" % onset)
    Path(path).write_bytes(data)


def write_bdf(path, x, rate):
    """Write two channels and BioSemi's channel of triggers."""
    columns = {"Fz": x[:, 0], "Cz": x[:, 1], "Status": np.arange(len(x)) // 7 % 3 * 64.0}
    edfio.Bdf([edfio.BdfSignal(column, rate, label=name) for name, column in columns.items()]).write(path)


def sigmf_pair(stem, samples, datatype, annotations=(), **facts):
    """Give the bytes of a recording's two files, by their names. `facts` are more fields of the core namespace."""
    data = samples.tobytes()
    facts |= {"datatype": datatype, "version": "1.2.0", "sha512": hashlib.sha512(data).hexdigest()}
    meta = {
        "global": {f"core:{key}": value for key, value in facts.items()},
        "captures": [{"core:sample_start": facts.get("offset", 0)}],
        "annotations": [{"core:sample_start": start, "core:sample_count": count} for start, count in annotations],
    }
    return {f"{stem}.sigmf-data": data, f"{stem}.sigmf-meta": json.dumps(meta).encode()}


def write_sigmf_files(path, files):
    """Write files into the archive that `path` names, or loose if it names one of them."""
    if path in files:
        for name, data in files.items():
            Path(name).write_bytes(data)
    elif path.endswith(".zip"):
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in files.items():
                archive.writestr(name, data)
    else:
        with tarfile.open(path, "w:" + path.partition(".sigmf.")[2]) as archive:
            for name, data in files.items():
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))
    return path
