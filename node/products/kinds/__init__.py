"""The products, a module each. To add one, write its module and list it here."""

from ..product import Product
from .curl import Curl
from .div import Divergence
from .p import UpGoingP
from .s import UpGoingS
from .steep import Steep
from .strain import Strain
from .sum import Sum
from .total import Total
from .up import Up

PRODUCTS: tuple[Product, ...] = (
    Total(),
    Sum(),
    Steep(),
    Divergence(),
    Curl(),
    Strain(),
    Up(),
    UpGoingP(),
    UpGoingS(),
)
