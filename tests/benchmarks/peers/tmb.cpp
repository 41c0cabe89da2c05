// The peer in TMB, as its best user would write it. Equal histories are grouped, each distinct matrix is built once,
// structural zeros are skipped, and a history stops at its last sighting, where a shared never-seen-again vector ends it.
#include <TMB.hpp>
#include <map>

template<class Type> using Matrices = std::vector<matrix<Type> >;

template<class Type> matrix<Type> zeros(int rows, int columns) {
  matrix<Type> m(rows, columns);
  m.setZero();
  return m;
}

template<class Type> matrix<Type> identity(int size) {
  matrix<Type> m(size, size);
  m.setIdentity();
  return m;
}

// `starts[i]` holds the chance of each state with the first event; `moves(i, t)` chooses the transition.
template<class Type>
Type minus_loglik(const matrix<int>& y, const vector<int>& first, const vector<int>& last, const vector<Type>& count,
                  const Matrices<Type>& starts, const Matrices<Type>& transitions, const matrix<int>& moves,
                  const matrix<Type>& event) {
  int states = event.rows();
  std::vector<std::vector<std::pair<int, int> > > cells(transitions.size());
  for (size_t m = 0; m < transitions.size(); m++)
    for (int a = 0; a < states; a++)
      for (int c = 0; c < states; c++)
        if (asDouble(transitions[m](a, c)) != 0) cells[m].push_back(std::make_pair(a, c));
  // `earlier` leads from a never-seen-again vector and a transition to the vector one occasion before.
  std::vector<std::vector<Type> > unseen(1, std::vector<Type>(states, Type(1)));
  std::map<std::pair<int, int>, int> earlier;
  Type total = 0;
  for (int i = 0; i < y.rows(); i++) {
    int stop = last(i), tail = 0;
    for (; y(i, stop) == 0; stop--) {
      int m = moves(i, stop - 1);
      auto found = earlier.emplace(std::make_pair(tail, m), unseen.size());
      if (found.second) {
        std::vector<Type> missed(states), before(states, Type(0));
        for (int s = 0; s < states; s++) missed[s] = event(s, 0) * unseen[tail][s];
        for (auto& cell : cells[m]) before[cell.first] += transitions[m](cell.first, cell.second) * missed[cell.second];
        unseen.push_back(before);
      }
      tail = found.first->second;
    }
    std::vector<Type> forward(states), next(states);
    std::vector<char> possible(states), reached(states);
    for (int s = 0; s < states; s++) possible[s] = asDouble(forward[s] = starts[i](0, s)) != 0;
    for (int t = first(i) + 1; t <= stop; t++) {
      int m = moves(i, t - 1);
      std::fill(next.begin(), next.end(), Type(0));
      std::fill(reached.begin(), reached.end(), 0);
      for (auto& cell : cells[m])
        if (possible[cell.first] && asDouble(event(cell.second, y(i, t))) != 0) {
          next[cell.second] += forward[cell.first] * transitions[m](cell.first, cell.second);
          reached[cell.second] = 1;
        }
      for (int s = 0; s < states; s++) forward[s] = reached[s] ? next[s] * event(s, y(i, t)) : Type(0);
      possible = reached;
    }
    Type sum = 0;
    for (int s = 0; s < states; s++)
      if (possible[s]) sum += forward[s] * unseen[tail][s];
    total -= count(i) * log(sum);
  }
  return total;
}

template<class Type> Type objective_function<Type>::operator()() {
  DATA_STRING(model);
  DATA_IMATRIX(y); DATA_IVECTOR(first); DATA_IVECTOR(last); DATA_VECTOR(count);
  DATA_IVECTOR(group); DATA_VECTOR(size);
  PARAMETER_VECTOR(b);
  int n = y.rows(), intervals = y.cols() - 1;
  Matrices<Type> starts, transitions;
  matrix<int> moves(n, intervals);
  moves.setZero();
  matrix<Type> event;

  if (model == "geese") {
    matrix<Type> move = zeros<Type>(4, 4);
    event = zeros<Type>(4, 4);
    move(3, 3) = event(3, 0) = 1;
    for (int s = 0, k = 6; s < 3; s++) {
      vector<Type> odds(3);
      for (int j = 0; j < 3; j++) odds(j) = j == s ? Type(1) : exp(b(k++));
      for (int j = 0; j < 3; j++) move(s, j) = invlogit(b(s)) * odds(j) / odds.sum();
      move(s, 3) = 1 - invlogit(b(s));
      event(s, s + 1) = invlogit(b(3 + s));
      event(s, 0) = 1 - event(s, s + 1);
    }
    transitions.push_back(move);
    for (int i = 0; i < n; i++) { starts.push_back(zeros<Type>(1, 4)); starts[i](0, y(i, first(i)) - 1) = 1; }
  }

  if (model == "ruff") {
    // b: start by 3 groups and times 2-7; detection by 2 classes, times 2-7 and sex; survival by class and sex, times 2-7.
    vector<Type> pi(21), p(28), phi(28);
    for (int t = 0; t < 7; t++) {
      for (int g = 0; g < 3; g++) pi(3 * t + g) = invlogit(b(g) + (t ? b(2 + t) : Type(0)));
      for (int sex = 0; sex < 2; sex++) {
        matrix<Type> move = zeros<Type>(5, 5);
        move(4, 4) = 1;
        for (int c = 0; c < 2; c++) {
          int k = 4 * t + 2 * sex + c;
          p(k) = invlogit(b(9 + c) + (t ? b(10 + t) : Type(0)) + (sex ? b(17) : Type(0)));
          phi(k) = invlogit(b(18 + 2 * sex + c) + (t ? b(21 + t) : Type(0)));
          for (int s = 2 * c; s < 2 * c + 2; s++) {
            move(s, 2 * c) = p(k) * phi(k); move(s, 2 * c + 1) = (1 - p(k)) * phi(k); move(s, 4) = 1 - phi(k);
          }
        }
        transitions.push_back(move);
      }
    }
    event = zeros<Type>(5, 2);
    event(0, 1) = event(1, 0) = event(2, 1) = event(3, 0) = event(4, 0) = 1;
    int start_group[] = {0, 1, 0, 2};
    for (int i = 0; i < n; i++) {
      starts.push_back(zeros<Type>(1, 5));
      starts[i](0, 0) = pi(3 * std::min(first(i), 6) + start_group[group(i)]);
      starts[i](0, 2) = 1 - starts[i](0, 0);
      for (int t = 0; t < intervals; t++) moves(i, t) = 2 * t + group(i) / 2;
    }
    ADREPORT(pi); ADREPORT(p); ADREPORT(phi);
  }

  if (model == "seal") {
    // States in the order of specs/marion_seals/structure.msm: an odd state has one tag.
    matrix<Type> loss21 = identity<Type>(13), loss10 = identity<Type>(13), migration = identity<Type>(13);
    for (int s = 0; s < 12; s += 2) {
      loss21(s, s + 1) = invlogit(b(3)); loss21(s, s) = 1 - invlogit(b(3));
      loss10(s + 1, 12) = invlogit(b(4)); loss10(s + 1, s + 1) = 1 - invlogit(b(4));
    }
    for (int s = 0; s < 4; s++) {
      migration(s, s + 4) = invlogit(b(24)); migration(s, s) = 1 - invlogit(b(24));
      migration(s + 4, s) = invlogit(b(25)); migration(s + 4, s + 4) = 1 - invlogit(b(25));
    }
    matrix<Type> loss = loss21 * loss10;
    for (int age = 0; age < 8; age++) {
      matrix<Type> survival = identity<Type>(13), breeding = identity<Type>(13);
      for (int s = 0; s < 12; s++) {
        int frail = s / 2 % 2, tag = s % 2;
        Type eta = s >= 8 ? b(10 + frail) : age < 2 ? b(5 + age) : b(7 + frail) + b(9) * (std::min(age, 6) - 4) / sqrt(2.5);
        survival(s, s) = invlogit(eta); survival(s, 12) = 1 - invlogit(eta);
        if (s >= 8) {
          breeding(s, 10 + tag) = invlogit(b(22 + frail)); breeding(s, 8 + tag) = 1 - invlogit(b(22 + frail));
        } else if (age >= 4) {
          Type sb = exp(age == 7 ? b(12) : b(13 + 3 * frail + age - 4)), db = age > 4 ? exp(b(14 + age)) : Type(0);
          breeding(s, s) = 1 / (1 + sb + db);
          breeding(s, 8 + tag) = sb / (1 + sb + db); breeding(s, 10 + tag) = db / (1 + sb + db);
        }
      }
      transitions.push_back(loss * survival * breeding * migration);
    }
    event = zeros<Type>(13, 9);
    for (int s = 0; s < 13; s++) {
      Type p = s < 4 ? invlogit(b(26 + s)) : s >= 8 && s < 12 ? invlogit(b(30)) : Type(0);
      event(s, 0) = 1 - p;
      if (s < 4) event(s, 1 + s % 2) = p;
      if (s >= 8 && s < 12) { event(s, s - 5) = p * invlogit(b(31)); event(s, 7 + s % 2) = p * (1 - invlogit(b(31))); }
    }
    for (int i = 0; i < n; i++) {
      int tag = y(i, first(i)) - 1;
      Type pi = invlogit(b(0) + b(1) * size(first(i))), tags = tag ? 1 - invlogit(b(2)) : invlogit(b(2));
      starts.push_back(zeros<Type>(1, 13));
      starts[i](0, tag) = pi * tags; starts[i](0, 2 + tag) = (1 - pi) * tags;
      for (int t = first(i); t < intervals; t++) moves(i, t) = std::min(t - first(i), 7);
    }
  }
  return minus_loglik(y, first, last, count, starts, transitions, moves, event);
}
