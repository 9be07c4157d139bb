"""Write CF files from a plain description, as netCDF-4 through h5py or as netCDF-3 through SciPy.

A description maps each variable's name to its dimensions, its values and its attributes.
"""

import h5py
import numpy as np
from scipy.io import netcdf_file


def write_netcdf4(path, variables, **attributes):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        for name, (_, values, own) in variables.items():
            file.create_dataset(name, data=values).attrs.update(own)
        for name, (dimensions, values, _) in variables.items():
            for axis, dimension in enumerate(dimensions):
                if dimension not in file:
                    bare = file.create_dataset(dimension, np.shape(values)[axis], "f4")
                    bare.make_scale("This is a netCDF dimension but not a netCDF variable.")
                elif not file[dimension].is_scale:
                    file[dimension].make_scale(dimension)
                if dimension != name:
                    file[name].dims[axis].attach_scale(file[dimension])
    return path


def write_netcdf3(path, variables, version=1, unlimited=None):
    with netcdf_file(path, "w", version=version) as file:
        if unlimited:
            file.createDimension(unlimited, None)
        for name, (dimensions, values, own) in variables.items():
            values = np.asarray(values)
            for dimension, length in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[slice(None) if dimensions else ()] = values
            for key, value in own.items():
                setattr(variable, key, np.float64(value) if isinstance(value, float) else value)
    return path


def grid(pixels, x, y, mapping=None, x_attributes=None, y_attributes=None, units="m", **attributes):
    """An image on (y, x), with a grid mapping named "crs" if one is given."""
    variables = {
        "image": (("y", "x"), pixels, attributes | ({"grid_mapping": "crs"} if mapping else {})),
        "x": (("x",), x, {"units": units} if x_attributes is None else x_attributes),
        "y": (("y",), y, {"units": units} if y_attributes is None else y_attributes),
    }
    return variables | ({"crs": ((), np.int32(0), mapping)} if mapping else {})
