//go:build gms_pure_go

package sqlfront

import (
	"slices"
	"strconv"
	"strings"

	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
)

// Respell rewrites what the parser would refuse or misread. It also converts the text to UTF-8, and so must see it only once.
//
//	'a\_%'              'a\\_%', since the backslash stays before _ and %
//	N'a'                _utf8mb3'a'
//	DATE '2001-02-03'   DATE('2001-02-03'), and likewise TIME and TIMESTAMP
//	> ALL (SELECT …)    > kivi_all((SELECT …)), and likewise ANY and SOME
//	FOR SHARE           LOCK IN SHARE MODE, or with options FOR UPDATE OF kivi_share
//	1--2                1- -2, which the parser would take for a comment
//	/*!90000 … */       nothing, since that is for a later version
func (s *Session) Respell(text string) string {
	return s.respellDecoded(s.decode(text))
}

// respellPrepared respells the text that a PREPARE has, or takes from a variable.
func (s *Session) respellPrepared(p *ast.Prepare) {
	text := p.Expr
	if name, isVariable := strings.CutPrefix(text, "@"); isVariable {
		_, x, _ := s.GetUserVariable(nil, name)
		text, _ = x.(string)
	}
	if respelled := s.respellDecoded(text); respelled != text {
		p.Expr = respelled
	}
}

func (s *Session) respellDecoded(text string) string {
	mode, _ := s.GetSessionVariable(nil, "sql_mode")
	modes, _ := mode.(string)
	return respell(lexer{text: text, ansiQuotes: strings.Contains(modes, "ANSI"), asMySQL: true})
}

func respell(tokens lexer) string {
	r := respeller{lexer: tokens}
	var before, last token
	for {
		previousEnd := r.at
		kind, word := r.next()
		now := token{kind, word, r.at}
		switch {
		case kind == endToken:
			return r.result()
		case kind == stringToken:
			r.literal(last, now)
		case kind == codeToken && !r.inCode:
			r.code(previousEnd, word)
		case kind == symbolToken && (word == "-" || word == "/") && strings.HasPrefix(r.text[r.at:], word):
			r.replace(r.at, r.at, " ")
		case word == "(" && kind == symbolToken:
			r.open(before, last, now)
		case word == ")" && kind == symbolToken:
			r.close(now)
		case last.is("for") && now.is("share"):
			r.share(last, now)
		}
		before, last = last, now
	}
}

type token struct {
	kind tokenKind
	text string
	end  int
}

func (t token) start() int { return t.end - len(t.text) }

func (t token) is(words ...string) bool {
	return t.kind == wordToken && slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(t.text, word) })
}

type respeller struct {
	lexer
	// out has the new text up to the offset copied of the old.
	out    strings.Builder
	copied int
	// depth counts the open brackets, and doubled has the depths of those that have got a second.
	depth   int
	doubled []int
}

func (r *respeller) replace(start, end int, with string) {
	r.out.WriteString(r.text[r.copied:start])
	r.out.WriteString(with)
	r.copied = end
}

func (r *respeller) result() string {
	if r.copied == 0 {
		return r.text
	}
	r.replace(len(r.text), len(r.text), "")
	return r.out.String()
}

// version is that of MySQL which the front reports, as a comment names it.
const version = 80031

// code respells a comment that is run, which has just been read and starts after some offset.
func (r *respeller) code(after int, inside string) {
	end := r.at - len("*/")
	if !strings.HasSuffix(r.text[:r.at], "*/") || end-len(inside) < after {
		return
	}
	head := r.text[after : end-len(inside)]
	opening := strings.TrimRight(head, "0123456789")
	if needed, _ := strconv.Atoi(head[len(opening):]); needed > version && strings.HasSuffix(opening, "/*!") {
		r.replace(after+len(opening)-1, after+len(opening), " ")
	} else if respelled := respell(lexer{text: inside, inCode: true, asMySQL: true, last: symbolToken}); respelled != inside {
		r.replace(end-len(inside), end, respelled)
	}
}

var keptEscapes = strings.NewReplacer(`\\`, `\\`, `\_`, `\\_`, `\%`, `\\%`)

func (r *respeller) literal(last, now token) {
	switch text := now.text; {
	case last.is("n") && last.end == now.start() && text[0] == '\'':
		r.replace(last.start(), now.end, "_utf8mb3"+keptEscapes.Replace(text))
	case last.is("date", "time", "timestamp") && len(text) > 2 && (isDigit(text[1]) || text[1] == '-') && !strings.HasSuffix(r.text[:last.start()], "."):
		r.replace(last.end, now.end, "("+text+")")
	case strings.Contains(text, `\_`) || strings.Contains(text, `\%`):
		r.replace(now.start(), now.end, keptEscapes.Replace(text))
	}
}

func (r *respeller) share(last, now token) {
	ahead := r.lexer
	kind, word := ahead.next()
	switch next := (token{kind, word, ahead.at}); {
	case next.is("of"):
		r.replace(now.start(), next.end, "UPDATE OF "+sqlplan.ShareMark+",")
	case next.is("nowait", "skip"):
		r.replace(now.start(), now.end, "UPDATE OF "+sqlplan.ShareMark)
	default:
		r.replace(last.start(), now.end, "LOCK IN SHARE MODE")
	}
}

func (r *respeller) open(before, last, now token) {
	if r.depth++; before.kind != symbolToken || !strings.Contains("<=>", before.text) || !last.is("any", "some", "all") {
		return
	}
	name := sqlplan.AnyFunction
	if last.is("all") {
		name = sqlplan.AllFunction
	}
	r.replace(last.start(), now.end, " "+name+"((")
	r.doubled = append(r.doubled, r.depth)
}

func (r *respeller) close(now token) {
	if n := len(r.doubled); n > 0 && r.doubled[n-1] == r.depth {
		r.replace(now.start(), now.end, "))")
		r.doubled = r.doubled[:n-1]
	}
	r.depth--
}
