package queue

// element is a member of a list.
type element[T any] struct {
	value          T
	previous, next *element[T]
}

// list is a doubly linked list that, unlike container/list, lets its elements
// be used again.
type list[T any] struct {
	front, back *element[T]
}

func (l *list[T]) empty() bool { return l.front == nil }

// insert puts e at the front or the back.
func (l *list[T]) insert(e *element[T], atFront bool) {
	switch {
	case l.empty():
		l.front, l.back = e, e
	case atFront:
		e.next, l.front.previous, l.front = l.front, e, e
	default:
		e.previous, l.back.next, l.back = l.back, e, e
	}
}

func (l *list[T]) remove(e *element[T]) {
	if e.previous == nil {
		l.front = e.next
	} else {
		e.previous.next = e.next
	}
	if e.next == nil {
		l.back = e.previous
	} else {
		e.next.previous = e.previous
	}
	e.previous, e.next = nil, nil
}

// spares keeps unused elements. It never holds more than were once in use
// together.
type spares[T any] struct {
	top *element[T]
}

func (s *spares[T]) get(value T) *element[T] {
	e := s.top
	if e == nil {
		return &element[T]{value: value}
	}
	s.top = e.next
	*e = element[T]{value: value}
	return e
}

// put takes an element that is in no list, and returns the value that it had.
func (s *spares[T]) put(e *element[T]) T {
	value := e.value
	*e = element[T]{next: s.top}
	s.top = e
	return value
}
