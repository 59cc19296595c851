package transferqueue

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/auth/password"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/pack"
	"github.com/openbna/bna/internal/language/deck"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/wire"
)

// The priorities of requests.
const (
	DefaultPriority = 50
	MaxPriority     = 99
)

func invalid(format string, args ...any) error { return fault.New(fault.Invalid, format, args...) }

// checkOrder returns a copy of an order in its stored form. Everything that can be known
// without the other host is checked now, while the user is there to be told.
func (q *Queue) checkOrder(cfg *config.Node, id caller.Identity, given *api.QueueOrder) (*api.QueueOrder, error) {
	if _, err := proto.Marshal(given); err != nil {
		return nil, invalid("names in the transfer queue must be UTF-8 text")
	}
	order := proto.CloneOf(given)
	for _, host := range []*string{&order.FromHost, &order.ToHost} {
		if *host = wire.FoldName(*host); *host == wire.FoldName(cfg.HostName) {
			*host = ""
		} else if *host != "" && (wire.CheckName(*host) != nil || *host == port.AnyHost) {
			return nil, invalid("%q is not a host name", *host)
		}
		if err := hostsvc.CheckReach(cfg, id, *host); err != nil {
			return nil, err
		}
	}
	if err := cmp.Or(checkTerms(order), checkLogOn(order.GetLogOn())); err != nil {
		return nil, err
	}
	order.Priority, order.After = cmp.Or(order.GetPriority(), DefaultPriority), slices.Compact(slices.Sorted(slices.Values(order.GetAfter())))
	q.mu.Lock()
	foreignFrom, foreignTo := q.carriers[order.GetFromHost()] != nil, q.carriers[order.GetToHost()] != nil
	q.mu.Unlock()
	if order.GetJob() != nil {
		if _, err := hostsvc.Allowed(cfg, id, config.ServiceJobs); err != nil && order.GetToHost() == "" && order.GetLogOn() == nil {
			return nil, err
		}
		return order, checkJob(order)
	}
	if (foreignFrom || foreignTo) && order.GetFromHost() != "" && order.GetToHost() != "" {
		return nil, invalid("a copy over a SYCOM line has this host at one end")
	}
	return order, cmp.Or(checkCopy(order), checkTitles(order, foreignFrom, foreignTo))
}

func checkTerms(order *api.QueueOrder) error {
	switch deadline := order.GetDeadline(); {
	case order.GetPriority() > MaxPriority:
		return invalid("a priority is from 1 to %d", MaxPriority)
	case len(order.GetAfter()) > MaxAfter:
		return invalid("a request waits for at most %d others", MaxAfter)
	case len(order.GetKey()) > MaxKey:
		return invalid("a key has at most %d bytes", MaxKey)
	case deadline != nil && (deadline.CheckValid() != nil || !deadline.AsTime().After(time.Now())):
		return invalid("the deadline is not in the future")
	}
	return nil
}

func checkLogOn(logOn *hostpb.LogOn) error {
	if logOn == nil {
		return nil
	} else if len(logOn.GetPassword()) > password.MaxLength {
		return invalid("a password has at most %d bytes", password.MaxLength)
	} else if err := config.CheckUsercode(logOn.GetUsercode()); err != nil {
		return invalid("%v", err)
	}
	return nil
}

func checkJob(order *api.QueueOrder) error {
	job := order.GetJob()
	switch {
	case len(order.GetFiles()) > 0 || order.GetFromHost() != "" || order.GetSpooled() || order.GetNoReplace() || order.GetRemove() || order.GetSkip() > 0:
		return invalid("a job has no files and no source host, and takes no ADD, REMOVE or SKIP")
	case len(job.GetRecords()) == 0:
		return invalid("the job is empty")
	case proto.Size(job) > 2*deck.MaxJob || len(job.GetName()) > pack.MaxTitle:
		return invalid("a job is at most %d KiB, and its name %d bytes", deck.MaxJob>>10, pack.MaxTitle)
	}
	return nil
}

func checkCopy(order *api.QueueOrder) error {
	files := order.GetFiles()
	switch {
	case len(files) == 0:
		return invalid("there is nothing to copy")
	case order.GetSpooled() && order.GetFromHost() != "":
		return invalid("a spooled file comes from this host")
	case order.GetSpooled() && order.GetRemove():
		return invalid("REMOVE is for files in packs: the daemon cannot remove a file of your own")
	case order.GetSkip() > 0 && (len(files) > 1 || order.GetSpooled()):
		return invalid("SKIP needs one family or list in a pack as the only source")
	}
	for _, file := range files {
		if len(file.GetSource()) > pack.MaxTitle || len(file.GetTarget()) > pack.MaxTitle {
			return invalid("a title has at most %d bytes", pack.MaxTitle)
		}
		if !order.GetSpooled() {
			file.Size, file.Modified, file.Permissions = 0, nil, 0
		} else if file.GetList() || file.GetSize() < 0 || file.GetSize() > disk.MaxCopySize/MaxFiles ||
			file.GetModified() != nil && file.GetModified().CheckValid() != nil {
			return invalid("%s: a spooled file needs a valid size and time, and cannot be a list", file.GetSource())
		}
	}
	return checkCount(len(files))
}

// checkTitles gives titles their usual form. Those at a foreign peer follow that peer's rules.
func checkTitles(order *api.QueueOrder, foreignFrom, foreignTo bool) (err error) {
	for _, file := range order.GetFiles() {
		if !order.GetSpooled() && !foreignFrom {
			if file.Source, err = tidyTitle(file.GetSource(), "/="); err != nil {
				return err
			}
		}
		if !foreignTo {
			if file.Target, err = tidyTitle(file.GetTarget(), "/", "/="); err != nil {
				return err
			}
		}
		if file.GetSource() == "" {
			return invalid("a source has no name")
		}
	}
	return nil
}

// tidyTitle keeps any of the endings that a title has. A pack's name alone gets the first.
func tidyTitle(text string, endings ...string) (string, error) {
	var ending string
	for _, candidate := range endings {
		if strings.HasSuffix(text, candidate) {
			ending = candidate
		}
	}
	title, err := pack.ParseTitle(strings.TrimSuffix(text, ending))
	if title.Name == "." {
		ending = cmp.Or(ending, endings[0])
	}
	return title.String() + ending, err
}

// checkTargets refuses files that would replace each other, or their own sources.
func checkTargets(order *api.QueueOrder) error {
	sources := map[string]string{}
	for _, file := range order.GetFiles() {
		target := file.GetTarget()
		if order.GetFromHost() != "" {
			target = Member(file, "").GetTarget()
		}
		if other, taken := sources[target]; taken && !file.GetList() && !IsFamily(file) {
			return invalid("%s and %s would both become %s", other, file.GetSource(), target)
		} else if !order.GetSpooled() && order.GetFromHost() == order.GetToHost() && target == file.GetSource() {
			return invalid("%s would be copied onto itself", target)
		}
		sources[target] = file.GetSource()
	}
	for _, file := range order.GetFiles() {
		if other, replaced := sources[file.GetSource()]; replaced && !order.GetSpooled() && order.GetFromHost() == order.GetToHost() && !IsFamily(file) {
			return invalid("%s is a source, and also the target of %s", file.GetSource(), other)
		}
	}
	return nil
}
