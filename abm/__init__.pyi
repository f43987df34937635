from .agents.model import HIVModel as HIVModel
from .agents.person import Person as Person
from .engines import simulate as simulate
