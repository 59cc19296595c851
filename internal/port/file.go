package port

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/port/fifo"
)

// File is a port file: a port, whose subports are its subfiles. While all of
// those are CLOSED, the level holds nothing for it.
type File struct {
	level      *Level
	owner      Owner
	attributes Attributes
	defaults   SubfileAttributes // for the subfiles not yet made
	subfiles   []*Subport        // from index 1, as far as they have been asked for
	address    uint16

	inUse       int // subfiles that are not CLOSED
	live        int // those from which input may come
	census      int
	lastSubfile int

	// Subfiles that have a message, have a CHANGEEVENT, or have been starved.
	readable, changed, starved subportQueue
	waiters                    waiters
}

// subportQueue holds subports in turn. A member may no longer deserve its place,
// which is checked when it comes to the front.
type subportQueue struct {
	fifo.Queue[*Subport]
	bit uint8 // marks the members, in Subport.queues
}

func (q *subportQueue) add(s *Subport) {
	if s.queues&q.bit == 0 {
		s.queues |= q.bit
		q.Push(s)
	}
}

func (q *subportQueue) take() *Subport {
	s := q.Pop()
	s.queues &^= q.bit
	return s
}

// front returns the first member that deserves its place, or nil.
func (q *subportQueue) front(deserves func(*Subport) bool) *Subport {
	for ; q.Len() > 0; q.take() {
		if s := *q.At(0); deserves(s) {
			return s
		}
	}
	return nil
}

// keep removes the members whose index is over limit, and frees their room.
func (q *subportQueue) keep(limit int) {
	all := q.Queue
	for q.Queue = (fifo.Queue[*Subport]{}); all.Len() > 0; {
		if s := all.Pop(); s.index <= limit {
			q.Push(s)
		}
	}
}

// FileStatus is the attributes of a file that can be read.
type FileStatus struct {
	Attributes
	MyHost string
	Census int
	// LastSubfile is where the last read or write succeeded; 0 for a broadcast.
	LastSubfile int
	// ChangedSubfile is one that has a ChangeEvent, or 0.
	ChangedSubfile int
}

// NewFile declares a port file.
func (l *Level) NewFile(owner Owner, attributes Attributes) (*File, error) {
	return l.declare(owner, attributes, SubfileAttributes{})
}

func (l *Level) newSingleFile(owner Owner, attributes Attributes, subfile SubfileAttributes) (*File, error) {
	attributes.MaxSubfiles = 1
	return l.declare(owner, attributes, subfile)
}

func (l *Level) declare(owner Owner, attributes Attributes, defaults SubfileAttributes) (*File, error) {
	if err := owner.check(); err != nil {
		return nil, err
	}
	attributes, err := attributes.resolve()
	if err != nil {
		return nil, err
	}
	if defaults, err = defaults.resolve(owner); err != nil {
		return nil, err
	}
	return l.newFile(owner, attributes, defaults), nil
}

func (l *Level) newFile(owner Owner, attributes Attributes, defaults SubfileAttributes) *File {
	f := &File{level: l, owner: owner, attributes: attributes, defaults: defaults}
	f.readable.bit, f.changed.bit, f.starved.bit = 1, 2, 4
	return f
}

// Dial opens the one subport of a new port file.
func (l *Level) Dial(ctx context.Context, owner Owner, attributes Attributes, subfile SubfileAttributes, option OpenOption) (*Subport, error) {
	f, err := l.newSingleFile(owner, attributes, subfile)
	if err != nil {
		return nil, err
	}
	s := f.subfile(1)
	if err := s.Open(ctx, option); err != nil {
		return nil, err
	}
	return s, nil
}

// Subfile returns the subport with an index from 1 to MaxSubfiles.
func (f *File) Subfile(index int) (*Subport, error) {
	f.level.lock()
	defer f.level.unlock()
	if err := f.checkIndex(index); err != nil {
		return nil, err
	}
	return f.subfile(index), nil
}

func (f *File) checkIndex(index int) error {
	if index < 1 || index > f.attributes.MaxSubfiles {
		return fmt.Errorf("%w: %d is not from 1 to MAXSUBFILES, which is %d", ErrBadSubfileIndex, index, f.attributes.MaxSubfiles)
	}
	return nil
}

func (f *File) subfile(index int) *Subport {
	if missing := index - len(f.subfiles); missing > 0 {
		f.subfiles = append(f.subfiles, make([]*Subport, missing)...)
	}
	if f.subfiles[index-1] == nil {
		f.subfiles[index-1] = &Subport{file: f, index: index, attributes: f.defaults, state: api.FileState_FILE_STATE_CLOSED}
	}
	return f.subfiles[index-1]
}

// those returns the subfiles that have been asked for and meet a condition.
func (f *File) those(condition func(*Subport) bool) []*Subport {
	var chosen []*Subport
	for _, s := range f.subfiles {
		if s != nil && condition(s) {
			chosen = append(chosen, s)
		}
	}
	return chosen
}

// Set replaces the file's attributes, which it can while every subfile is CLOSED.
func (f *File) Set(attributes Attributes) error {
	attributes, err := attributes.resolve()
	if err != nil {
		return err
	}
	f.level.lock()
	defer f.level.unlock()
	if f.inUse > 0 {
		return fmt.Errorf("%w: the file's attributes can be set only while every subfile is closed", ErrAlreadyOpen)
	}
	f.attributes = attributes
	if limit := attributes.MaxSubfiles; limit < len(f.subfiles) {
		// The subfiles past the limit are forgotten. Nobody could reset their events, and
		// their memory no longer counts against the user.
		f.subfiles = slices.Clone(f.subfiles[:limit])
		f.readable.keep(limit)
		f.changed.keep(limit)
		f.starved.keep(limit)
	}
	return nil
}

// SetAll sets the attributes of every subfile, or on an error of none.
func (f *File) SetAll(attributes SubfileAttributes) error {
	attributes, err := attributes.resolve(f.owner)
	if err != nil {
		return err
	}
	f.level.lock()
	defer f.level.unlock()
	all := f.those(func(*Subport) bool { return true })
	for _, s := range all {
		if err := s.checkChange(attributes); err != nil {
			return err
		}
	}
	f.defaults = attributes
	for _, s := range all {
		s.set(attributes)
	}
	return nil
}

// OpenAll opens every subfile that is CLOSED. If ctx ends, those that have not
// matched are withdrawn.
func (f *File) OpenAll(ctx context.Context, option OpenOption) error {
	f.level.lock()
	defer f.level.unlock()
	var failure firstFailure
	var opening []*Subport
	for index := 1; index <= f.attributes.MaxSubfiles; index++ {
		if s := f.subfile(index); !s.inUse() {
			if err := s.startOpen(option); err != nil {
				failure.note(s, err)
			} else {
				opening = append(opening, s)
			}
		}
	}
	for _, s := range opening {
		failure.note(s, s.awaitOpen(ctx, option))
	}
	return failure.as(ErrOpenAll)
}

// CloseAll closes every subfile that is not CLOSED, and waits for all of them. If ctx
// ends first, the error is ctx's alone, since the closes go on and have no result yet.
func (f *File) CloseAll(ctx context.Context) error {
	var cutShort error
	err := f.closeAll(func(s *Subport) error {
		err := s.awaitClose(ctx)
		if err != nil && errors.Is(err, ctx.Err()) {
			cutShort = err
		}
		return err
	})
	return cmp.Or(cutShort, err)
}

// StartCloseAll is CloseAll with DONTWAIT.
func (f *File) StartCloseAll() error { return f.closeAll((*Subport).closeResult) }

func (f *File) closeAll(result func(*Subport) error) error {
	f.level.lock()
	defer f.level.unlock()
	closing := f.those((*Subport).inUse)
	for _, s := range closing {
		s.startClose()
	}
	f.level.settle()
	var failure firstFailure
	for _, s := range closing {
		failure.note(s, result(s))
	}
	return failure.as(ErrCloseAll)
}

// Abort ends every subfile at once, as when the program has died.
func (f *File) Abort() {
	f.level.lock()
	defer f.level.unlock()
	for _, s := range f.those((*Subport).inUse) {
		s.abort()
	}
}

// Status returns the file's attributes.
func (f *File) Status() FileStatus {
	f.level.lock()
	defer f.level.unlock()
	f.want()
	status := FileStatus{Attributes: f.attributes, MyHost: f.level.config.HostName, Census: f.census, LastSubfile: f.lastSubfile}
	if s := f.firstChanged(); s != nil {
		status.ChangedSubfile = s.index
	}
	return status
}

func (f *File) firstChanged() *Subport {
	return f.changed.front(func(s *Subport) bool { return s.changed })
}

func (f *File) events() Events {
	var events Events
	if f.firstChanged() != nil {
		events |= ChangeEvent
	}
	if f.census > 0 {
		events |= InputEvent
	}
	if f.live == 0 {
		events |= haltedEvent
	}
	return events
}

// Wait returns the file's events, as soon as any of those wanted has happened.
func (f *File) Wait(ctx context.Context, want Events) (Events, error) {
	f.level.lock()
	defer f.level.unlock()
	return f.wait(ctx, want&publicEvents)
}

func (f *File) wait(ctx context.Context, want Events) (Events, error) {
	for f.events()&want == 0 {
		// A reader that waits asks no more, and cannot know which subfiles' writers have
		// something to send. So every starved subfile may have a message.
		for more := want&InputEvent != 0; more; {
			more = f.want()
		}
		if err := f.level.await(ctx, &f.waiters, want); err != nil {
			return 0, err
		}
	}
	return f.events() & publicEvents, nil
}
