"""Homicides inside the boundary of Chicago.

A default fit to the homicides of 2012 to 2017, in a region that is read from a GeoJSON file. Data: City of Chicago
data portal.
"""

from common import Session

import cmix

session = Session(__doc__)
homicides = session.table("chicago_homicides")[["longitude", "latitude"]]
city = cmix.Polygon.from_file(session.path("chicago_community_areas.geojson"))

posterior = cmix.Mixture(cmix.GaussianNIW(), city).fit(homicides, **session.lengths())
print(posterior.summary())

ax = posterior.plot()
ax.set_title("Homicides in Chicago, 2012-2017")
session.save(ax.figure, "chicago")
