"""ArviZ's container: an InferenceData before version 1, and a DataTree from then on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cmix.errors import import_extra


def to_arviz(groups: Mapping[str, Mapping[str, Any]], model: str) -> Any:
    arviz, xarray = import_extra("arviz", "arviz"), import_extra("xarray", "arviz")
    labels, datasets = groups.get("coords", {}), {}
    for group, variables in groups.items():
        if group != "coords" and variables:
            dataset = xarray.Dataset({name: (dims, np.array(values)) for name, (dims, values) in variables.items()})
            coords = {
                dim: list(labels[dim]) if dim in labels else np.arange(size) for dim, size in dataset.sizes.items()
            }
            datasets[group] = dataset.assign_coords(coords).assign_attrs(inference_library="cmix", model=model)
    if int(arviz.__version__.partition(".")[0]) >= 1:
        return xarray.DataTree.from_dict(datasets)
    return arviz.InferenceData(**datasets)
