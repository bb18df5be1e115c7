from .columns import Columns as Columns
from .gallery import draw_gallery as draw_gallery, save_gallery as save_gallery
from .selection import Selection as Selection, chosen_rows as chosen_rows, select as select
