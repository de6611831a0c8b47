"""Make the two Gmsh files that the bundled problems use. Needs `pip install gmsh`."""

import gmsh


def disk_in_disk(path, radii, sizes, inner, outer, rim):
    """Curved triangles on two concentric disks, of about `sizes` at the two `radii`."""
    gmsh.clear()
    geo = gmsh.model.geo
    centre = geo.addPoint(0, 0, 0)
    circles = []
    for r, size in zip(radii, sizes, strict=True):
        ends = [geo.addPoint(x, y, 0, size) for x, y in ((r, 0), (0, r), (-r, 0), (0, -r))]
        circles.append([geo.addCircleArc(ends[k - 1], centre, ends[k]) for k in range(4)])
    small, large = (geo.addCurveLoop(circle) for circle in circles)
    disk, ring = geo.addPlaneSurface([small]), geo.addPlaneSurface([large, small])
    geo.synchronize()
    gmsh.model.addPhysicalGroup(2, [disk], name=inner)
    gmsh.model.addPhysicalGroup(2, [ring], name=outer)
    gmsh.model.addPhysicalGroup(1, circles[1], name=rim)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(path)


if __name__ == "__main__":
    gmsh.initialize()
    disk_in_disk("tablet.msh", (3.5, 4.0), (0.8, 0.8), "core", "coating", "surface")
    disk_in_disk("disk.msh", (0.3, 1.0), (0.12, 0.25), "spot", "rest", "rim")
    gmsh.finalize()
