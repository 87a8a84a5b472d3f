"""Small files as other programs write them, which several tests read."""

GMSH_2 = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "Rand links"
2 1 "plate"
2 2 "all"
$EndPhysicalNames
$Nodes
4
10 0 0 0
20 2 0 0
40 0 1 0
30 2 1 0
$EndNodes
$Elements
4
1 1 2 1 1 10 40
2 2 2 1 1 10 20 30
3 2 2 2 1 10 20 30
4 2 2 2 1 10 30 40
$EndElements
"""

# The curve is in no physical group, and the surface is in two.
GMSH_4 = """\
$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
1
2 5 "plate"
$EndPhysicalNames
$Entities
0 1 1 0
1 0 0 0 2 0 0 0 0
1 0 0 0 2 1 0 2 5 6 1 1
$EndEntities
$Nodes
2 4 1 9
1 1 1 2
1
2
0 0 0 0
2 0 0 1
2 1 0 2
9
7
2 1 0
0 1 0
$EndNodes
$Elements
2 2 1 2
1 1 1 1
1 1 2
2 1 3 1
2 1 2 9 7
$EndElements
"""

ABAQUS = """\
*Heading
** Two parts, one of them used twice
*Part, name=Panel
*Node
1, 0., 0.
2, 2., 0.
3, 2., 1.
4, 0., 1.
*Element, type=S4R, elset=Skin
1, 1, 2,
3, 4
*Nset, nset=Edge, generate
1, 4, 3
*End Part
*PART, NAME=Rod
*NODE, SYSTEM=C
1, 1., 90., 0.
2, 1., 90., 1.
3, 1., 90., 2.
*ELEMENT, TYPE=B32
1, 1, 2, 3
*ELEMENT, TYPE=MASS, ELSET=Lump
2, 3
*ELSET, ELSET=Whole
1, Lump
*END PART
*Assembly, name=Assembly
*Instance, name=Floor, part=Panel
*End Instance
*Instance, name=Wall, part=PANEL
0., 0., 5.
0., 0., 5., 1., 0., 5., 90.
*End Instance
*Instance, name=Post, part=Rod
*End Instance
*Nset, nset=Tips, instance=Wall
3,
*Nset, nset=TIPS
Post.3, Floor.edge
*Transform, nset=Tips, type=R
0., 1., 0., -1., 0., 0.
*End Assembly
*Step
*Node Output
U
*End Step
"""

# No BEGIN BULK. System 2 is cylindrical about the global x axis, and rests on the later system 1.
NASTRAN = """\
$ Maße in mm
CORD2C,2,1,0.,0.,0.,1.,0.,0.,+A
+A,0.,1.,0.
CORD2R  1               10.     0.      0.      10.     0.      1.
        11.     0.      0.
CORD1S  3       1       5       6
GRID    1               0.      0.      0.
GRID*   2               2               2.0D+00         90.
*       3.              2
GRID,3,1,1.-1,2.+0,0.
grid\t4\t3\t2.\t90.\t90.
GRID    5               0.      0.      1.
GRID    6               1.      0.      0.
CQUAD4  7       9       1       2       3       4
CTRIA6  8       9       1       5       6               2
SPC1    1       123     4       THRU    99999999
"""

MATRIX_MARKET = """\
%%MatrixMarket matrix coordinate real symmetric
% two springs
2 2 3
1 1 2.5e2
2 1 -100
2 2 100
"""

ABAQUS_MATRIX = """\
5,3, 5,3,  2.5e+02
7,3, 5,3, -1.0e+02
7,3, 7,3,  1.0e+02
"""

OP4 = """\
       2       2       6       2KAA     1P,3E23.16
       1       1       2
 2.5000000000000000E+02-1.0000000000000000D+02
       2       0       5
  327681
-1.0000000000000000E+02 1.0000000000000000E+02
       3       1       1
 1.0000000000000000E+00
"""


def dataset(number, *lines):
    return "\n".join(["    -1", f"{number:6}", *lines, "    -1\n"])


def integers(*values):
    return "".join(f"{value:10}" for value in values)


def reals(*values):
    return "".join(f"{value:13.5E}" for value in values)


# In millimetres and newtons. Node 3 is placed in, and moves along, a cylindrical system.
UFF_GEOMETRY = (
    dataset(164, "        10mm (newton)                  2", "  1.0D+03  1.0D+00  1.0D+00", "  0.0")
    + dataset(18, integers(7, 1, 0, 8, 1), "ring", reals(0, 0, 0, 1, 0, 0), reals(0, 0, 1))
    + dataset(
        15,
        integers(1, 0, 0, 8) + reals(0, 0, 0),
        integers(2, 0, 0, 8) + reals(200, 0, 0),
        integers(3, 7, 7, 8) + reals(100, 90, 0),
    )
    + dataset(2412, integers(1, 91, 1, 1, 7, 3), integers(1, 2, 3))
    + dataset(82, integers(1, 5, 8), "rim", integers(1, 2, 0, 2, 3))
    + dataset(2467, integers(1, 0, 0, 0, 0, 0, 0, 2), "corner", integers(7, 3, 0, 0, 8, 1, 0, 0))
)
UFF_MODES = UFF_GEOMETRY + dataset(
    55,
    *["NONE"] * 5,
    integers(1, 2, 2, 8, 2, 3),
    integers(2, 4, 1, 1),
    reals(12.5, 0.004, 0.02, 0),
    *(line for node in (1, 2, 3) for line in (integers(node), reals(node, 0, -2 * node))),
)
