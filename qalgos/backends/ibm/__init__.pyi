from . import account as account
from . import calls as calls
from . import posting as posting
from . import preflight as preflight
from . import programs as programs
