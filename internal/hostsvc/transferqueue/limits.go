package transferqueue

import (
	"cmp"
	"container/list"
	"fmt"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
)

// The limits. Finished requests count too, but make way for new ones.
const (
	DefaultRequestsPerUser = 20_000
	DefaultQuota           = 4 << 30
	MaxRequests            = 100_000
	// MaxFiles is the most files of one request.
	MaxFiles = 100_000
	// MaxAfter is the most requests that one can wait for.
	MaxAfter = 1000
	// MaxRoutes is the most routes of one user's unfinished requests.
	MaxRoutes = 256
	// MaxKey is the most bytes of an order's key.
	MaxKey = 128

	// The memory that the files' names take, at their length and nameCost for each.
	maxNamesPerUser, maxNames, nameCost = 64 << 20, 256 << 20, 256
	// maxSpace bounds the spool for users whose own limit is no higher.
	maxSpace = 16 << 30
)

// Allowance is a user's limits, as ADD QUEUEUSER gives them. Zero is the default.
type Allowance struct {
	MaxRequests int              `oim:"MAXREQUESTS" range:"1..100000" help:"The most requests that the user may have; 20000 by default."`
	Quota       config.ByteCount `oim:"QUOTA" is:"a size, such as 500M or 20GiB" help:"The most space for spooled files, decks and output; 4GiB by default."`
}

// usage is what requests take of the spool. Space is spooled files, decks and output.
type usage struct{ requests, space, names int64 }

func (u usage) plus(v usage) usage {
	return usage{u.requests + v.requests, u.space + v.space, u.names + v.names}
}

func (u usage) negated() usage { return usage{-u.requests, -u.space, -u.names} }

// account is one user's part of the queue. It lasts while they have a request.
type account struct {
	usage
	keys    map[string]*request // an entry is nil while its request is being written
	routes  map[Route]int       // of unfinished requests
	history list.List           // of finished *request, oldest first
	// replayable are the finished requests that still have their data, oldest first.
	replayable []*request
}

func (q *Queue) accountLocked(user config.Agent) *account {
	if q.accounts[user] == nil {
		q.accounts[user] = &account{keys: map[string]*request{}, routes: map[Route]int{}}
	}
	return q.accounts[user]
}

// chargeLocked counts more or less for a request.
func (q *Queue) chargeLocked(r *request, more usage) {
	if r.forgotten {
		return
	}
	a := q.accountLocked(r.agent())
	r.charged, a.usage, q.total = r.charged.plus(more), a.plus(more), q.total.plus(more)
	if a.requests == 0 {
		delete(q.accounts, r.agent())
	}
}

func namesSize(files []*api.QueueFile) (size int64) {
	for _, file := range files {
		size += int64(len(file.GetSource()) + len(file.GetTarget()) + nameCost)
	}
	return size
}

func (r *request) namesSize() int64 { return namesSize(r.files()) }

func dataSize(files []*api.QueueFile) (size int64) {
	for _, file := range files {
		size += file.GetSize()
	}
	return size
}

func checkCount(files int) error {
	if files > MaxFiles {
		return fault.New(fault.Invalid, "a request has at most %d files", MaxFiles)
	}
	return nil
}

// makeRoomLocked forgets the oldest history that stands in the way of a need, or refuses it. A refusal
// forgets nothing, since a finished request's key is what keeps it from being queued twice.
func (q *Queue) makeRoomLocked(user config.Agent, need usage) error {
	cfg := q.options.Config()
	allowance := config.Entries[config.Agent, Allowance](cfg)[user]
	own := usage{int64(cmp.Or(allowance.MaxRequests, DefaultRequestsPerUser)), int64(cmp.Or(allowance.Quota, DefaultQuota)), maxNamesPerUser}
	all := usage{MaxRequests, max(maxSpace, own.space), maxNames}
	a, c := cmp.Or(q.accounts[user], new(account)), clearance{need: need, chosen: map[*request]bool{}}
	c.choose(a, a.usage, own)
	if err := c.left(a.usage).check(need, own, user.String(), "; its operator can ADD QUEUEUSER with more"); err != nil {
		return err
	}
	for _, other := range q.accounts {
		c.choose(other, q.total, all)
	}
	if err := c.left(q.total).check(need, all, "host "+cfg.HostName, ""); err != nil {
		return err
	}
	for r := range c.chosen {
		q.forgetLocked(r)
	}
	return nil
}

// clearance is the finished requests that are to make way for a need.
type clearance struct {
	need, freed usage
	chosen      map[*request]bool
}

// left returns what remains of a usage once the chosen requests have gone.
func (c *clearance) left(used usage) usage { return used.plus(c.freed.negated()) }

// choose adds a user's oldest requests that free something which is short, until the need fits a limit.
func (c *clearance) choose(a *account, used, limit usage) {
	for e := a.history.Front(); e != nil; e = e.Next() {
		requests, space, names := c.left(used).short(c.need, limit)
		if !requests && !space && !names {
			return
		}
		if r := e.Value.(*request); !r.wanted() && !c.chosen[r] && (requests || names || r.charged.space > 0) {
			c.chosen[r], c.freed = true, c.freed.plus(r.charged)
		}
	}
}

// short tells which limits would be passed, of those that need adds to.
func (u usage) short(need, limit usage) (requests, space, names bool) {
	sum := u.plus(need)
	return need.requests > 0 && sum.requests > limit.requests, need.space > 0 && sum.space > limit.space, need.names > 0 && sum.names > limit.names
}

// check returns the refusal for the first limit that would be passed.
func (u usage) check(need, limit usage, who, advice string) error {
	switch requests, space, names := u.short(need, limit); {
	case requests:
		return fault.New(fault.Limit, "%s is at the limit of %d requests in the transfer queue, where unread output counts too%s", who, limit.requests, advice)
	case space:
		return fault.New(fault.Limit, "%s would pass the limit of %s in the transfer queue%s", who, sizeText(limit.space), advice)
	case names:
		return fault.New(fault.Limit, "%s would pass the limit of %d MiB for the names of files in the transfer queue", who, limit.names>>20)
	}
	return nil
}

func sizeText(bytes int64) string {
	if bytes%(1<<20) != 0 {
		return fmt.Sprintf("%d bytes", bytes)
	}
	return fmt.Sprintf("%d MiB", bytes>>20)
}
