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

// makeRoomLocked refuses what would pass a limit, after forgetting as much history as helps.
func (q *Queue) makeRoomLocked(user config.Agent, need usage) error {
	cfg := q.options.Config()
	allowance := config.Entries[config.Agent, Allowance](cfg)[user]
	own := usage{int64(cmp.Or(allowance.MaxRequests, DefaultRequestsPerUser)), int64(cmp.Or(allowance.Quota, DefaultQuota)), maxNamesPerUser}
	all := usage{MaxRequests, max(maxSpace, own.space), maxNames}
	const advice = "; its operator can ADD QUEUEUSER with more"
	if err := (usage{}).check(need, own, user.String(), advice); err != nil {
		return err // no history is lost for what could never fit
	}
	for a := q.accounts[user]; a != nil; {
		err := a.check(need, own, user.String(), advice)
		if err == nil {
			break
		} else if !q.forgetOldestLocked(a) {
			return err
		}
	}
	for _, a := range q.accounts {
		for more := true; more && q.total.check(need, all, "", "") != nil; {
			more = q.forgetOldestLocked(a)
		}
	}
	return q.total.check(need, all, "host "+cfg.HostName, "")
}

// check tells which limit would be passed, of those that need adds to.
func (u usage) check(need, limit usage, who, advice string) error {
	switch sum := u.plus(need); {
	case need.requests > 0 && sum.requests > limit.requests:
		return fault.New(fault.Limit, "%s is at the limit of %d requests in the transfer queue, where unread output counts too%s", who, limit.requests, advice)
	case need.space > 0 && sum.space > limit.space:
		return fault.New(fault.Limit, "%s would pass the limit of %s in the transfer queue%s", who, sizeText(limit.space), advice)
	case need.names > 0 && sum.names > limit.names:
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
