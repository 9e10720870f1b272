"""Writes nested arrays as HDF5 and as MATLAB does. For MATLAB, a list is a cell and a tuple an array of structs."""

import h5py
import numpy as np
from scipy.io import savemat


def write_hdf5(path, tree, **options):
    def fill(group, tree):
        for name, member in tree.items():
            if isinstance(member, dict):
                fill(group.create_group(name), member)
            elif options and np.ndim(member):
                group.create_dataset(name, data=member, **options)
            else:
                group[name] = member

    with h5py.File(path, "w") as file:
        fill(file, tree)
    return path


def write_mat(path, tree, **options):
    def converted(value):
        if isinstance(value, dict):
            return {name: converted(member) for name, member in value.items()}
        if not isinstance(value, list | tuple):
            return value
        array = np.empty((1, len(value)), object if isinstance(value, list) else [(name, object) for name in value[0]])
        for index, one in enumerate(value):
            array[0, index] = converted(one) if isinstance(value, list) else tuple(converted(one).values())
        return array

    savemat(path, converted(tree), **options)
    return path


def write_mat73(path, tree):
    def references(group, name, values):
        hidden = group.file.require_group("#refs#")
        refs = [[put(hidden, f"r{len(hidden)}", value).ref] for value in values]
        return group.create_dataset(name, data=refs, dtype=h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, list):
            made, kind = references(group, name, value), "cell"
        elif isinstance(value, dict | tuple):
            made, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(made, field, value[field])
                else:
                    references(made, field, [one[field] for one in value])
        elif isinstance(value, str):
            made, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], np.uint16)), "char"
        else:
            made, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        made.attrs["MATLAB_class"] = np.bytes_(kind)
        return made

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in tree.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path
