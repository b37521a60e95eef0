//go:build gms_pure_go

package sqlfront

import (
	"strconv"
	"strings"
)

// Estimates of the bytes that parsing and planning take.
const (
	bytesPerTextByte = 4
	bytesPerOperand  = 500
	// The values of an INSERT are not analyzed.
	bytesPerInserted = 200
)

// role is what a token means for the size and depth of a statement.
type role uint8

const (
	operand role = iota
	ignored
	operator
	// conjunction and disjunction end an operand of theirs, and separator ends a whole expression.
	conjunction
	disjunction
	separator
	// combinator, such as UNION, puts all that precedes it in its brackets one level deeper.
	combinator
	opening
	closing
)

const longestKeyword = len("straight_join")

var roles = func() map[string]role {
	all := map[string]role{}
	for r, tokens := range map[role]string{
		ignored:     ". @",
		operator:    "not xor div mod is in like rlike regexp between collate binary interval member for exists explain describe",
		conjunction: "and",
		disjunction: "or",
		separator:   ", when then else",
		combinator:  "union intersect except join straight_join with begin ;",
		opening:     "( case",
		closing:     ") end",
	} {
		for token := range strings.FieldsSeq(tokens) {
			all[token] = r
		}
	}
	return all
}()

// measurement is what the text of a statement tells before it is parsed.
type measurement struct {
	// end is the length of the statement, with its semicolon.
	end int
	// bytes estimates the memory that it will take.
	bytes   int
	selects int
	// mayExpand says that it has a construct that the planner copies, and matches that it may have a LIKE, a REGEXP or a CONVERT … USING.
	mayExpand, matches bool
}

// run counts operators in a row.
type run struct{ now, longest int }

func (r *run) add() {
	r.now++
	r.longest = max(r.longest, r.now)
}

// level is the inside of one pair of brackets, or of a CASE. Precedence is not followed beyond AND and OR,
// so its depth is an upper bound of that of the parsed tree.
type level struct {
	isCase, hasSelect bool
	combinators       int
	// deepest is the depth of the expressions that have ended.
	deepest int
	current struct {
		operators, ands run
		ors, inner      int
	}
}

func (l *level) depth() int {
	c := &l.current
	return l.combinators + max(l.deepest, c.operators.longest+c.ands.longest+c.ors/orsPerLevel+c.inner)
}

type measurer struct {
	measurement
	levels                            []level
	operands, parameters, selectDepth int
	// first is the first word, and recent has the last two tokens.
	first  string
	recent [2]string
	// compound says that the statement may have others within it.
	compound bool
	// casts says that BINARY(n) may be the type of a cast.
	casts bool
}

// measure checks the limits that show in a text, in one pass and without recursion. With onlyFirst, it stops after one statement.
func measure(text string, ansiQuotes, onlyFirst bool) (measurement, error) {
	m := measurer{levels: make([]level, 1, 8)}
	tokens := lexer{text: text, ansiQuotes: ansiQuotes}
	err := m.read(&tokens, onlyFirst)
	for err == nil && len(m.levels) > 1 {
		m.closeLevel()
		err = m.check()
	}
	perOperand := bytesPerOperand
	if strings.EqualFold(m.first, "insert") || strings.EqualFold(m.first, "replace") {
		perOperand = bytesPerInserted
	}
	m.end = tokens.at
	m.bytes += m.end*bytesPerTextByte + m.operands*perOperand
	return m.measurement, err
}

func (m *measurer) read(tokens *lexer, onlyFirst bool) (err error) {
	for err == nil {
		before := tokens.last
		kind, text := tokens.next()
		switch {
		case kind == endToken, text == ";" && onlyFirst && !m.compound:
			return nil
		case kind == codeToken:
			// One within another is a syntax error, since the first */ ends both.
			if m.apply(operator, ""); !tokens.inCode {
				err = m.read(&lexer{text: text, inCode: true}, false)
			}
		case kind == stringToken && before == stringToken:
			m.apply(operator, "")
		case kind == stringToken:
			m.operands, m.bytes = m.operands+1, m.bytes+decodedBytes(text[1:])
		case kind == nameToken:
			m.operands++
		default:
			err = m.wordOrSymbol(text)
		}
		if err == nil {
			err = m.check()
		}
	}
	return err
}

func (m *measurer) wordOrSymbol(text string) error {
	if isDigit(text[0]) {
		m.operands++
		return m.number(text)
	}
	token := ""
	if len(text) <= longestKeyword {
		token = strings.ToLower(text)
	}
	r, known := roles[token]
	switch {
	case token == "?":
		m.parameters++
	case (token == "|" || token == "&") && m.recent[1] == token:
		// The first half has counted as an operator.
		r = ignored
	case !known && (!isWordByte(text[0]) || text[0] == '_'):
		// A word with an underscore may be a character set before a string.
		r = operator
	}
	m.note(token)
	m.apply(r, token)
	m.recent = [2]string{m.recent[1], token}
	return nil
}

func (m *measurer) number(text string) error {
	if len(text) > maxDigits && !strings.HasPrefix(text, "0x") && !strings.HasPrefix(text, "0X") {
		return errTooManyDigits
	}
	if m.recent == [2]string{"binary", "("} && m.casts {
		// A number that is out of range comes back as the largest.
		length, _ := strconv.Atoi(text)
		if length > MaxPacketBytes {
			return errCastTooLarge
		}
		m.bytes += 2 * length
	}
	m.recent = [2]string{}
	return nil
}

// note keeps track of the words that matter beyond depth.
func (m *measurer) note(token string) {
	if m.first == "" {
		m.first = token
	}
	switch top := &m.levels[len(m.levels)-1]; token {
	case "select":
		if m.selects++; !top.hasSelect && len(m.levels) > 1 {
			top.hasSelect = true
			m.selectDepth++
		}
	case "with", "exists", "between":
		m.mayExpand = true
	case "like", "rlike", "regexp", "using":
		m.matches = true
	case "cast", "convert":
		m.casts = true
	case "procedure", "function", "trigger", "event":
		m.compound = m.compound || len(m.levels) == 1 && (m.first == "create" || m.first == "alter")
	}
}

func (m *measurer) apply(r role, token string) {
	top := &m.levels[len(m.levels)-1]
	// END may be a name, and the words of a CASE also occur in other statements.
	if len(token) > 1 && (r == separator || r == closing) && !top.isCase {
		r = operand
	}
	switch c := &top.current; r {
	case operand:
		m.operands++
	case operator:
		m.operands++
		c.operators.add()
	case conjunction:
		c.operators.now = 0
		c.ands.add()
	case disjunction:
		c.operators.now, c.ands.now = 0, 0
		c.ors++
	case separator:
		*top = level{isCase: top.isCase, hasSelect: top.hasSelect, combinators: top.combinators, deepest: top.depth() - top.combinators}
	case combinator:
		top.combinators++
	case opening:
		m.levels = append(m.levels, level{isCase: token == "case"})
	case closing:
		if len(m.levels) > 1 {
			m.closeLevel()
		}
	case ignored:
	}
}

func (m *measurer) closeLevel() {
	closed, outer := &m.levels[len(m.levels)-1], &m.levels[len(m.levels)-2]
	if closed.hasSelect {
		m.selectDepth--
	}
	outer.current.inner = max(outer.current.inner, closed.depth()+1)
	m.levels = m.levels[:len(m.levels)-1]
}

func (m *measurer) check() error {
	switch around := len(m.levels) - 1; {
	case around+m.levels[around].depth() > maxDepth:
		return errTooDeep
	case m.selectDepth > maxSelectDepth:
		return errSelectsTooDeep
	case m.selects > maxSelects:
		return errTooManySelects
	case m.parameters > maxParameters:
		return errParameters
	default:
		return nil
	}
}
