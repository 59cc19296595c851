package transferqueue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/language/render"
)

// Submit queues an order for a user, and returns once it is on disk. For a spooled order,
// data is exactly the content of its files, one after another.
func (q *Queue) Submit(ctx context.Context, id caller.Identity, given *api.QueueOrder, data io.Reader) (*api.QueueRequest, error) {
	// A repeat succeeds even if its source has since been removed, or its deadline has passed.
	if earlier := q.byKey(config.AgentOf(id), given.GetKey()); earlier != nil {
		return earlier, nil
	}
	cfg := q.options.Config()
	order, err := q.checkOrder(cfg, id, given)
	if err != nil {
		return nil, err
	}
	r := &request{header: header{Version: formatVersion, Usercode: id.Usercode, Host: id.Host, Privileged: id.Privileged, Order: order}}
	r.Source, r.Target = labels(order)
	first := &change{Terms: &terms{After: order.GetAfter(), LogsOn: order.GetLogOn() != nil}}
	if order.GetDeadline() != nil {
		first.Terms.Deadline = order.GetDeadline().AsTime()
	}
	var records []byte
	if job := order.GetJob(); job != nil {
		records, _ = proto.Marshal(job) // checkOrder has done so
		first.Files, order.Job, r.dataSize = []*api.QueueFile{{}}, &api.QueueJob{Name: job.GetName()}, int64(len(records))
	} else if err := cmp.Or(Packs{cfg, id}.resolve(ctx, order), checkTargets(order)); err != nil {
		return nil, err
	} else if first.Files = order.GetFiles(); order.GetSpooled() {
		r.dataSize = dataSize(first.Files)
	}
	r.Given, r.logOn, r.hasData = len(first.Files), order.GetLogOn(), r.isJob() || order.GetSpooled()
	order.Files, order.LogOn, order.After, order.Deadline = nil, nil, nil, nil

	if err := q.admit(r, first); err != nil {
		return nil, err
	}
	err = q.write(ctx, r, first, records, data)
	if err != nil {
		_ = q.store.Erase(r.number, r.dataSuffixes()...) // or else the next start does
	}
	return q.conclude(r, err)
}

// labels returns the source and the target that lists show.
func labels(order *api.QueueOrder) (source, target string) {
	if job := order.GetJob(); job != nil {
		return cmp.Or(job.GetName(), "JOB"), ""
	}
	files := order.GetFiles()
	source, target = files[0].GetSource(), order.GetToHost()+":"+files[0].GetTarget()
	if !order.GetSpooled() {
		source = order.GetFromHost() + ":" + source
	}
	if len(files) > 1 {
		return source + ", …", target + ", …"
	}
	return source, target
}

func (q *Queue) byKey(user config.Agent, key string) *api.QueueRequest {
	q.mu.Lock()
	defer q.mu.Unlock()
	if a := q.accounts[user]; a != nil && a.keys[key] != nil {
		return q.describeLocked(a.keys[key])
	}
	return nil
}

// admit reserves a request's room, number, key and route, and holds on to those that it waits for.
func (q *Queue) admit(r *request, first *change) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.life.Err() != nil {
		return errStopping
	} else if q.last == math.MaxUint32 {
		return fault.New(fault.Limit, "the transfer queue has used all its numbers")
	}
	for _, number := range first.Terms.After {
		if earlier := q.requests[number]; earlier == nil || earlier.agent() != r.agent() {
			return noSuchRequest(number)
		} else if earlier.state > done {
			return invalid("request %d did not succeed, so nothing can come after it", number)
		}
	}
	key := r.Order.GetKey()
	if a := q.accounts[r.agent()]; a != nil {
		if _, taken := a.keys[key]; taken {
			return fault.New(fault.Busy, "a request with this key is being queued now")
		} else if a.routes[r.route()] == 0 && len(a.routes) >= MaxRoutes {
			return fault.New(fault.Limit, "one user's unfinished requests have at most %d routes between hosts", MaxRoutes)
		}
	}
	need := usage{requests: 1, space: r.dataSize, names: namesSize(first.Files)}
	if err := q.makeRoomLocked(r.agent(), need); err != nil {
		return err
	}
	q.last++
	r.number, r.Submitted = q.last, time.Now()
	r.Token = strconv.FormatUint(q.random.Uint64(), 36) + "-" + strconv.FormatUint(uint64(r.number), 10)
	first.At = r.Submitted
	r.apply(first)
	q.chargeLocked(r, need)
	if key != "" {
		q.accountLocked(r.agent()).keys[key] = nil
	}
	q.dependLocked(r)
	return nil
}

// write puts a request in the spool. The record comes last, since it makes the request exist.
func (q *Queue) write(ctx context.Context, r *request, first *change, records []byte, data io.Reader) (err error) {
	if r.isJob() {
		err = q.diskFault(q.store.Write(r.number, dataSuffix(0), records))
	} else if r.Order.GetSpooled() {
		err = q.spoolFiles(r.number, first.Files, data)
	}
	if err == nil && r.logOn != nil {
		err = q.writeLogOn(r.number, r.logOn)
	}
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return err
	}
	return q.diskFault(q.store.Write(r.number, recordSuffix, encodeLines(&r.header, first)))
}

func (q *Queue) spoolFiles(number uint32, files []*api.QueueFile, data io.Reader) error {
	if data == nil {
		return invalid("a spooled order needs its files' content")
	}
	var syncs errgroup.Group
	syncs.SetLimit(diskWorkers)
	buffer := make([]byte, min(dataSize(files)+1, 256<<10))
	for index, described := range files {
		file, err := q.store.Create(number, dataSuffix(index))
		if err != nil {
			return cmp.Or(syncs.Wait(), q.diskFault(err))
		}
		if err := q.fill(file, described, data, buffer); err != nil {
			file.Close()
			return cmp.Or(syncs.Wait(), err)
		}
		syncs.Go(func() error { return q.diskFault(cmp.Or(file.Sync(), file.Close())) })
	}
	if err := syncs.Wait(); err != nil {
		return err
	}
	if _, err := io.ReadFull(data, buffer[:1]); err == nil {
		return invalid("there is more data than the files' sizes add up to")
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return q.diskFault(q.store.Sync())
}

// fill gives a file in the spool the content, time and permissions of its original.
func (q *Queue) fill(file *os.File, described *api.QueueFile, data io.Reader, buffer []byte) error {
	for left := described.GetSize(); left > 0; {
		n, err := io.ReadFull(data, buffer[:min(left, int64(len(buffer)))])
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return invalid("%s ended before its %d bytes", described.GetSource(), described.GetSize())
		} else if err != nil {
			return err
		} else if _, err := file.Write(buffer[:n]); err != nil {
			return q.diskFault(err)
		}
		left -= int64(n)
	}
	// The spool's folder is private, whatever the permissions of the files in it.
	err := file.Chmod(cmp.Or(fs.FileMode(described.GetPermissions()).Perm(), 0o644) | 0o400)
	if modified := described.GetModified(); err == nil && modified != nil {
		err = os.Chtimes(file.Name(), time.Time{}, modified.AsTime())
	}
	return q.diskFault(err)
}

// conclude makes a request that was written known, or gives back what admit reserved.
func (q *Queue) conclude(r *request, err error) (*api.QueueRequest, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if err != nil {
		delete(q.accountLocked(r.agent()).keys, r.Order.GetKey())
		q.releaseLocked(r, r.terms.After)
		q.chargeLocked(r, r.charged.negated())
		return nil, err
	}
	q.counts.Accepted++
	q.addLocked(r)
	q.refreshLocked(r)
	view := q.describeLocked(r)
	q.options.Report(&api.Report{
		Kind: api.ReportKind_REPORT_KIND_REQUEST, Host: view.GetHost(), Counts: map[string]uint64{"number": uint64(r.number)},
		Text: fmt.Sprintf("request %d of %s is queued: %s", r.number, r.agent(), render.RequestWork(view)),
	})
	return view, nil
}
