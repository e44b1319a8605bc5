import numpy as np
import pytest
from launch import on_ranks

from pversus import InputError
from pversus.errors import RankFailure
from pversus.parallel import team as messaging
from pversus.parallel.routing import Halo, route
from pversus.parallel.slabs import Slabs
from pversus.parallel.team import Team


@pytest.mark.parametrize("planes, ranks", [(7, 3), (8, 8), (9, 32), (40, 7)])
def test_neighbours_are_the_ranks_within_reach(planes, ranks):
    slabs = Slabs(planes, ranks)
    owner = slabs.owner(np.arange(planes))
    for reach in (0, 1, 3, planes):
        for rank in range(ranks):
            near = (np.flatnonzero(owner == rank)[:, None] + np.arange(-reach, reach + 1)) % planes
            assert slabs.neighbours(rank, reach) == sorted(set(owner[near.ravel()]) - {rank})


def collectives(limit):
    messaging.MESSAGE_LIMIT = limit
    team = Team()
    rows = np.arange(team.rank * 30).reshape(-1, 3) + 1000 * team.rank
    everything = np.concatenate([np.arange(r * 30).reshape(-1, 3) + 1000 * r for r in range(team.size)])
    assert team.allgather(team.rank * "ab") == [r * "ab" for r in range(team.size)]
    assert team.broadcast(list(range(99)) if team.rank == 1 else None, 1) == list(range(99))
    assert (team.sum(np.arange(40)) == team.size * np.arange(40)).all()
    gathered = team.gather(rows)
    np.testing.assert_array_equal(gathered, everything if team.is_root else everything[:0])
    np.testing.assert_array_equal(team.scatter(gathered, gathered[:, 0] // 1000), rows)
    batches = list(route(team, rows, rows[:, 0] // 3 % 2))
    wanted = everything[everything[:, 0] // 3 % 2 == team.rank]
    assert sorted(np.concatenate(batches).tolist()) == wanted.tolist()
    slabs = Slabs(4, team.size)
    mine = np.arange(4)[slabs.of(team.rank)]
    assert sorted(Halo(team, slabs, 1).extend(mine, mine)) == sorted((mine[:, None] + [-1, 0, 1]).ravel() % 4)
    return len(batches), failures(team)


def failures(team):
    seen = []
    for error in (InputError("bad row"), KeyError("bug")):
        with pytest.raises(Exception) as caught, team.guard(), team.agreed():
            if team.rank == 2:
                raise error
        seen.append(caught.type)
    with pytest.raises(InputError, match="radii must be the same on every rank.*rank 3"):
        team.require_same(radii=team.rank == 3)
    return seen


@pytest.mark.parametrize("limit", [2**30, 100])
def test_collectives_whole_and_split(limit):
    for rank, (batches, seen) in enumerate(on_ranks(5, collectives, limit)):
        assert (batches > 1) == (limit == 100)
        assert seen == [InputError, KeyError if rank == 2 else RankFailure]
